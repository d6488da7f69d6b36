/*
 * messages.c
 *	  Move messages from a Berkeley DB queue into PostgreSQL: each exactly once, wherever this
 *	  program is killed.
 *
 *	cc -o messages messages.c $(pkg-config --cflags --libs llr)
 *	./messages put hello world
 *	./messages take
 *
 * $LLR_CONFIG or ./llr.conf has the node "queue" of berkeley_queue.c, and "orders" with a table
 * message (body text).
 */
#include <stdio.h>
#include <string.h>

#include <llr_resource.h>

#include "berkeley_queue.h"

#define EXIT_USAGE 2

static bool
check(int code)
{
	if (code != 0)
		fprintf(stderr, "the queue has failed with error %d\n", code);
	return code == 0;
}

/* With no other node in it, this transaction commits in one phase. */
static bool
put(LlrSession *session, char **texts)
{
	BerkeleyQueue *queue = llr_begin(session) ? llr_resource(session, "queue") : NULL;

	for (; queue != NULL && *texts != NULL; texts++)
	{
		db_recno_t number;
		DBT key = {.data = &number, .ulen = sizeof(number), .flags = DB_DBT_USERMEM};
		DBT message = {.data = *texts, .size = (u_int32_t) strlen(*texts)};

		if (!check(queue->messages->put(queue->messages, queue->transaction, &key, &message,
										DB_APPEND)))
			return false;
	}
	return queue != NULL && llr_commit(session) == LLR_COMMITTED;
}

static bool
take_one(LlrSession *session, bool *empty)
{
	BerkeleyQueue *queue = llr_begin(session) ? llr_resource(session, "queue") : NULL;
	char text[MESSAGE_SIZE + 1] = {0};
	db_recno_t number;
	DBT key = {.data = &number, .ulen = sizeof(number), .flags = DB_DBT_USERMEM};
	DBT message = {.data = text, .ulen = MESSAGE_SIZE, .flags = DB_DBT_USERMEM};
	int code;

	if (queue == NULL)
		return false;
	code = queue->messages->get(queue->messages, queue->transaction, &key, &message, DB_CONSUME);
	*empty = code == DB_NOTFOUND;
	if (*empty || !check(code))
		return *empty;

	/* If this fails, so does the commit. */
	PQclear(llr_exec_params(session, "orders", "INSERT INTO message VALUES ($1)", 1, NULL,
							(const char *const[]){text}, NULL, NULL, 0));
	return llr_commit(session) == LLR_COMMITTED && llr_unfinished(session) == 0;
}

/* After any failure, even an unknown outcome, running the program again is safe. */
static bool
take(LlrSession *session)
{
	bool empty = false;

	while (!empty)
	{
		if (!take_one(session, &empty))
			return false;
	}
	return true;
}

int
main(int argc, char **argv)
{
	LlrSession *session;
	bool done;

	if (argc < 2 || (strcmp(argv[1], "put") != 0 && strcmp(argv[1], "take") != 0))
	{
		fprintf(stderr, "usage: %s put TEXT... | take\n", argv[0]);
		return EXIT_USAGE;
	}
	session = llr_open(NULL);

	/* An earlier run may have left a message half taken. */
	done = llr_recover(session) &&
		   (strcmp(argv[1], "put") == 0 ? put(session, argv + 2) : take(session));
	if (!done)
		fprintf(stderr, "%s\n", llr_error_message(session));
	llr_close(session);
	return !done;
}
