/*
 * requests.c
 *	  One request for each thing that llr.h offers.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "driver.h"

/* A handler for a function that takes the session alone, or with one string. */
#define PLAIN_HANDLER(name, call)                                                                  \
	static bool name(Driver *driver, int count, char **arguments)                                  \
	{                                                                                              \
		LlrSession *session = driver->session;                                                     \
                                                                                                   \
		(void) count;                                                                              \
		(void) arguments;                                                                          \
		return call;                                                                               \
	}

PLAIN_HANDLER(run_savepoint, llr_savepoint(session, arguments[0]))
PLAIN_HANDLER(run_rollback_to, llr_rollback_to(session, arguments[0]))
PLAIN_HANDLER(run_release, llr_release(session, arguments[0]))
PLAIN_HANDLER(run_prepare, llr_prepare(session))
PLAIN_HANDLER(run_prepare_except, llr_prepare_except(session, arguments[0]))
PLAIN_HANDLER(run_rollback, (llr_rollback(session), true))
PLAIN_HANDLER(run_cancel, (llr_cancel(session), true))
PLAIN_HANDLER(run_init, llr_init(session))
PLAIN_HANDLER(run_recover, llr_recover(session))
PLAIN_HANDLER(run_watch, llr_watch(session))
PLAIN_HANDLER(run_adopt, llr_adopt(session))

/* begin [ISOLATION [READ_ONLY]] */
static bool
run_begin(Driver *driver, int count, char **arguments)
{
	static const char *const names[] = {[LLR_ISOLATION_DEFAULT] = "",
										[LLR_READ_COMMITTED] = "read committed",
										[LLR_REPEATABLE_READ] = "repeatable read",
										[LLR_SERIALIZABLE] = "serializable"};

	if (count == 0)
		return llr_begin(driver->session);
	for (int level = LLR_ISOLATION_DEFAULT; level <= LLR_SERIALIZABLE; level++)
	{
		if (strcmp(arguments[0], names[level]) == 0)
			return llr_begin_with(driver->session, (LlrIsolation) level, count > 1);
	}
	abort();
}

/* Only the first column is passed on. */
static void
put_rows(void *argument, const PGresult *result)
{
	(void) argument;
	for (int row = 0; PQnfields(result) > 0 && row < PQntuples(result); row++)
		put_text("row", PQgetvalue(result, row, 0));
}

static bool
put_result(PGresult *result)
{
	ExecStatusType status = PQresultStatus(result);

	put_rows(NULL, result);
	put_text("status", PQresStatus(status));
	if (result != NULL)
		put_text("tag", PQcmdStatus(result));
	PQclear(result);
	return status == PGRES_COMMAND_OK || status == PGRES_TUPLES_OK;
}

/* execute NODE SQL [PARAMETER...] */
static bool
run_execute(Driver *driver, int count, char **arguments)
{
	if (count == 2)
		return put_result(llr_exec(driver->session, arguments[0], arguments[1]));
	return put_result(llr_exec_params(driver->session, arguments[0], arguments[1], count - 2, NULL,
									  (const char *const *) arguments + 2, NULL, NULL, 0));
}

/* stream NODE SQL */
static bool
run_stream(Driver *driver, int count, char **arguments)
{
	(void) count;
	return put_result(llr_exec_rows(driver->session, arguments[0], arguments[1], put_rows, NULL));
}

/* Use a connection that was asked for before llr_prepare(). */
static bool
run_raw_after_prepare(Driver *driver, int count, char **arguments)
{
	PGconn *connection = llr_connection(driver->session, arguments[0]);

	(void) count;
	return connection != NULL && llr_prepare(driver->session) &&
		   put_result(PQexec(connection, arguments[1]));
}

/* The connection that "raw" got last. */
static PGconn *held;

/* raw_again SQL [unread]: use it without asking for it again, and perhaps leave the result */
static bool
run_raw_again(Driver *driver, int count, char **arguments)
{
	(void) driver;
	return count > 1 ? PQsendQuery(held, arguments[0]) != 0
					 : put_result(PQexec(held, arguments[0]));
}

/* raw NODE SQL [COPY_DATA], on the node's own connection */
static bool
run_raw(Driver *driver, int count, char **arguments)
{
	PGconn *connection = llr_connection(driver->session, arguments[0]);
	PGresult *result;

	if (connection == NULL)
		return false;
	held = connection;
	result = PQexec(connection, arguments[1]);
	if (count > 2 && PQresultStatus(result) == PGRES_COPY_IN)
	{
		PQclear(result);
		PQputCopyData(connection, arguments[2], (int) strlen(arguments[2]));
		PQputCopyEnd(connection, NULL);
		result = PQgetResult(connection);
		PQclear(PQgetResult(connection));
	}
	return put_result(result);
}

/* raw_wait NODE SQL: the same, waiting in llr_wait() */
static bool
run_raw_wait(Driver *driver, int count, char **arguments)
{
	PGconn *connection = llr_connection(driver->session, arguments[0]);
	PGresult *result;

	(void) count;
	if (connection == NULL || !PQsendQuery(connection, arguments[1]))
		return false;
	while (PQisBusy(connection))
	{
		if (!llr_wait(driver->session, arguments[0], true))
			return false;
	}
	result = PQgetResult(connection);
	PQclear(PQgetResult(connection));
	return put_result(result);
}

static bool
run_commit(Driver *driver, int count, char **arguments)
{
	static const char *const names[] = {[LLR_COMMITTED] = "committed",
										[LLR_ROLLED_BACK] = "rolled back",
										[LLR_UNKNOWN] = "unknown"};
	LlrOutcome outcome = llr_commit(driver->session);

	(void) count;
	(void) arguments;
	put_text("outcome", names[outcome]);
	return outcome == LLR_COMMITTED;
}

/* lookup GID */
static bool
run_lookup(Driver *driver, int count, char **arguments)
{
	static const char *const names[] = {[LLR_ANSWER_COMMITTED] = "committed",
										[LLR_ANSWER_ROLLED_BACK] = "rolled back",
										[LLR_ANSWER_UNKNOWN] = "unknown",
										[LLR_ANSWER_IN_PROGRESS] = "in progress"};
	LlrAnswer found = llr_lookup(driver->session, arguments[0]);

	(void) count;
	put_text("outcome", names[found]);
	return found != LLR_ANSWER_UNKNOWN;
}

/* nodes NAME: every node's name as a row, and the index of this one */
static bool
run_nodes(Driver *driver, int count, char **arguments)
{
	int node_count = llr_node_count(driver->session);

	(void) count;
	for (int index = 0; index < node_count; index++)
		put_text("row", llr_node_name(driver->session, index));
	put_number("index", llr_node_index(driver->session, arguments[0]));
	return llr_node_name(driver->session, node_count) == NULL;
}

/* open: a new session, after close */
static bool
run_open(Driver *driver, int count, char **arguments)
{
	(void) count;
	(void) arguments;
	return open_session(driver);
}

static bool
run_close(Driver *driver, int count, char **arguments)
{
	(void) count;
	(void) arguments;
	llr_close(driver->session);
	driver->session = NULL;
	return true;
}

/* fork REQUEST...: a child answers the request and closes the session; then the parent answers. */
static bool
run_fork(Driver *driver, int count, char **arguments)
{
	pid_t child = fork();
	int status;

	if (child == 0)
	{
		answer(driver, count, arguments);
		llr_close(driver->session);
		_exit(EXIT_SUCCESS);
	}
	return child > 0 && waitpid(child, &status, 0) == child && status == 0;
}

static const struct
{
	const char *name;
	int required_arguments;
	Handler handler;
} requests[] = {
	{"adopt", 0, run_adopt},
	{"begin", 0, run_begin},
	{"cancel", 0, run_cancel},
	{"close", 0, run_close},
	{"commit", 0, run_commit},
	{"connector", 0, run_connector},
	{"error_fields", 0, run_error_fields},
	{"execute", 2, run_execute},
	{"fork", 1, run_fork},
	{"in_full", 2, run_in_full},
	{"init", 0, run_init},
	{"lookup", 1, run_lookup},
	{"native", 2, run_native},
	{"native_again", 0, run_native_again},
	{"nodes", 1, run_nodes},
	{"open", 0, run_open},
	{"prepare", 0, run_prepare},
	{"prepare_except", 1, run_prepare_except},
	{"raw", 2, run_raw},
	{"raw_after_prepare", 2, run_raw_after_prepare},
	{"raw_again", 1, run_raw_again},
	{"raw_wait", 2, run_raw_wait},
	{"recover", 0, run_recover},
	{"release", 1, run_release},
	{"repeat", 3, run_repeat},
	{"resource", 1, run_resource},
	{"rollback", 0, run_rollback},
	{"rollback_to", 1, run_rollback_to},
	{"savepoint", 1, run_savepoint},
	{"select", 2, run_execute},
	{"starve", 1, run_starve},
	{"stream", 2, run_stream},
	{"threads", 4, run_threads},
	{"watch", 0, run_watch},
};

Handler
find_handler(const char *name, int count)
{
	for (size_t index = 0; index < sizeof(requests) / sizeof(requests[0]); index++)
	{
		if (strcmp(name, requests[index].name) == 0 && count >= requests[index].required_arguments)
			return requests[index].handler;
	}
	return NULL;
}
