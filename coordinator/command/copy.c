/*
 * copy.c
 *	  Runs a COPY statement of a script, streaming its data from the script or to standard output.
 *
 * llr_exec() refuses COPY from or to the client, so for any COPY run.c comes here, and we use the
 * targets' libpq connections directly.  The script's data can be read only once, so all targets go
 * through each step together.  The connections are in nonblocking mode meanwhile, and every wait is
 * in llr_wait(), which a signal or the timeout can end.
 */
#include "command/copy.h"

#include <string.h>

#include "command/output.h"

typedef struct Copy
{
	const Targets *targets;
	LlrError *error;
	const char *statement;
	bool wants_data; /* it is a COPY FROM stdin */
	LlrBuffer data;  /* the batch that is being sent */
} Copy;

/* One step on one target.  If it returns false, it has set the error. */
typedef bool (*CopyStep)(Copy *copy, const Target *target);

static bool
on_each_target(Copy *copy, CopyStep step)
{
	for (int i = 0; i < copy->targets->count; i++)
		if (!step(copy, &copy->targets->nodes[i]))
			return false;
	return true;
}

static bool
connection_failed(Copy *copy, const Target *target)
{
	const char *message = PQerrorMessage(target->connection);

	llr_error_set(copy->error, LLR_STATE_CONNECTION_LOST, "node \"%s\": %.*s", target->name,
				  (int) strcspn(message, "\n"), message);
	return false;
}

/* Take the error from a failed result.  One with no SQLSTATE comes from libpq, not the server. */
static bool
server_failed(Copy *copy, const Target *target, const PGresult *result)
{
	const char *sqlstate = PQresultErrorField(result, PG_DIAG_SQLSTATE);
	const char *detail = PQresultErrorField(result, PG_DIAG_MESSAGE_DETAIL);
	const char *context = PQresultErrorField(result, PG_DIAG_CONTEXT);
	const char *hint = PQresultErrorField(result, PG_DIAG_MESSAGE_HINT);

	if (sqlstate == NULL)
		return connection_failed(copy, target);
	llr_error_set(copy->error, sqlstate, "node \"%s\": %s", target->name,
				  PQresultErrorField(result, PG_DIAG_MESSAGE_PRIMARY));
	if (detail != NULL)
		llr_error_detail(copy->error, "%s", detail);
	if (context != NULL)
		llr_error_detail(copy->error, "In %s.", context);
	if (hint != NULL)
		llr_error_hint(copy->error, "%s", hint);
	return false;
}

static bool
wait_for(Copy *copy, const Target *target, bool for_input)
{
	return llr_wait(copy->targets->session, target->name, for_input) ||
		   target_failed(copy->targets, target, copy->error);
}

static bool
flush(Copy *copy, const Target *target)
{
	return wait_for(copy, target, false);
}

/* PQgetResult(), with a wait that can be interrupted. */
static bool
next_result(Copy *copy, const Target *target, PGresult **result)
{
	while (PQisBusy(target->connection))
		if (!wait_for(copy, target, true))
			return false;
	*result = PQgetResult(target->connection);
	return true;
}

/*
 * Send the COPY.  The extended protocol takes only one statement, so no other can slip past the
 * checks that llr_exec() would have made.
 */
static bool
send_statement(Copy *copy, const Target *target)
{
	if (PQsetnonblocking(target->connection, 1) != 0 ||
		!PQsendQueryParams(target->connection, copy->statement, 0, NULL, NULL, NULL, NULL, 0))
		return connection_failed(copy, target);
	return flush(copy, target);
}

/* Copy the rows of a COPY TO stdout to standard output, until they end. */
static bool
print_data(Copy *copy, const Target *target)
{
	for (;;)
	{
		char *row;
		int length = PQgetCopyData(target->connection, &row, true);
		bool printed;

		if (length < 0)
			return length == -1 || connection_failed(copy, target);
		if (length == 0)
		{
			if (!wait_for(copy, target, true))
				return false;
			continue;
		}
		printed = output_add(row, (size_t) length);
		PQfreemem(row);
		if (!printed)
			return output_failed(copy->error);
	}
}

/*
 * Only the server's first answer tells whether the COPY sends us data, wants ours, or uses a file
 * on the server.  Data that it sends is printed here.
 */
static bool
take_first_result(Copy *copy, const Target *target)
{
	PGresult *result;
	bool taken = true;

	if (!next_result(copy, target, &result))
		return false;
	if (PQresultStatus(result) == PGRES_COPY_OUT)
		taken = print_data(copy, target);
	else if (PQresultStatus(result) == PGRES_COPY_IN && PQbinaryTuples(result))
	{
		llr_error_set(copy->error, LLR_STATE_NOT_SUPPORTED, "a script cannot hold binary data");
		llr_error_hint(copy->error, "Use COPY in the format text or csv.");
		taken = false;
	}
	else if (PQresultStatus(result) == PGRES_COPY_IN)
		copy->wants_data = true;
	else if (PQresultStatus(result) != PGRES_COMMAND_OK)
		taken = server_failed(copy, target, result);
	PQclear(result);
	return taken;
}

/* Give libpq the current batch, or the end of the data if the batch is empty. */
static bool
send_batch(Copy *copy, const Target *target)
{
	int sent;

	do
	{
		sent = copy->data.length > 0
				   ? PQputCopyData(target->connection, copy->data.data, (int) copy->data.length)
				   : PQputCopyEnd(target->connection, NULL);
	} while (sent == 0 && flush(copy, target));
	if (sent < 0)
		return connection_failed(copy, target);
	return sent > 0;
}

/*
 * Send the script's data to all targets.  Each batch is flushed before the next is read, or libpq
 * would buffer everything by which a slow node lags behind.
 */
static bool
send_data(Copy *copy, Script *script)
{
	do
	{
		if (!script_copy_data(script, &copy->data, copy->error) ||
			!on_each_target(copy, send_batch) || !on_each_target(copy, flush))
			return false;
	} while (copy->data.length > 0);
	return true;
}

/* Read the remaining results, and put the connection back in blocking mode for the library. */
static bool
take_last_results(Copy *copy, const Target *target)
{
	PGresult *result;

	while (next_result(copy, target, &result))
	{
		bool succeeded;

		if (result == NULL)
			return PQsetnonblocking(target->connection, 0) == 0 || connection_failed(copy, target);
		succeeded =
			PQresultStatus(result) == PGRES_COMMAND_OK || server_failed(copy, target, result);
		PQclear(result);
		if (!succeeded)
			break;
	}
	return false;
}

/*
 * Run the script's current statement, a COPY, on every target.  After a failure the connections may
 * be in the middle of it, and the caller can only roll back.
 */
bool
copy_run(const Targets *targets, Script *script, LlrError *error)
{
	Copy copy = {.targets = targets, .error = error, .statement = script_text(script)};
	bool succeeded =
		on_each_target(&copy, send_statement) && on_each_target(&copy, take_first_result) &&
		(!copy.wants_data || send_data(&copy, script)) && on_each_target(&copy, take_last_results);

	llr_buffer_free(&copy.data);
	return succeeded;
}
