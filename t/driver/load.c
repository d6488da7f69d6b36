/*
 * load.c
 *	  Requests that run one transaction many times.  Each answers with the number committed.
 */
#include <pthread.h>
#include <stdlib.h>

#include "driver.h"

#define MAX_THREADS 32

typedef struct Load
{
	const char *config_path;
	long transactions;
	char **statements; /* a node and its SQL, in turn, up to a NULL */
	long committed;
} Load;

static bool
run_transaction(LlrSession *session, char **statements)
{
	if (!llr_begin(session))
		return false;
	for (char **next = statements; next[0] != NULL && next[1] != NULL; next += 2)
		PQclear(llr_exec(session, next[0], next[1]));

	/* A commit that has anything to report does not count. */
	return llr_commit(session) == LLR_COMMITTED && llr_error_message(session)[0] == '\0';
}

static void
run_load(Load *load, LlrSession *session)
{
	while (load->committed < load->transactions && run_transaction(session, load->statements))
		load->committed++;
}

/* repeat TRANSACTIONS NODE SQL [NODE SQL]... */
bool
run_repeat(Driver *driver, int count, char **arguments)
{
	Load load = {.transactions = strtol(arguments[0], NULL, 10), .statements = arguments + 1};

	(void) count;
	run_load(&load, driver->session);
	put_number("committed", load.committed);
	return load.committed == load.transactions;
}

static void *
run_thread(void *argument)
{
	Load *load = argument;
	LlrSession *session = llr_open(load->config_path);

	if (session != NULL)
		run_load(load, session);
	llr_close(session);
	return NULL;
}

/* threads THREADS TRANSACTIONS NODE SQL [NODE SQL]...: each thread has a session of its own. */
bool
run_threads(Driver *driver, int count, char **arguments)
{
	long wanted = strtol(arguments[0], NULL, 10);
	long transactions = strtol(arguments[1], NULL, 10);
	pthread_t threads[MAX_THREADS];
	Load loads[MAX_THREADS];
	long committed = 0;
	int started = 0;

	(void) count;
	for (; started < wanted && started < MAX_THREADS; started++)
	{
		loads[started] = (Load){driver->config_path, transactions, arguments + 2, 0};
		if (pthread_create(&threads[started], NULL, run_thread, &loads[started]) != 0)
			break;
	}
	for (int index = 0; index < started; index++)
	{
		pthread_join(threads[index], NULL);
		committed += loads[index].committed;
	}
	put_number("committed", committed);
	return committed == wanted * transactions;
}
