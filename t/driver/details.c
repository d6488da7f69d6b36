/*
 * details.c
 *	  Requests that show all of a result and all of an error, to compare with a direct connection.
 */
#include <stdio.h>

#include "driver.h"

static const char codes[] = {
	PG_DIAG_SQLSTATE,      PG_DIAG_MESSAGE_PRIMARY,    PG_DIAG_MESSAGE_DETAIL,
	PG_DIAG_MESSAGE_HINT,  PG_DIAG_SCHEMA_NAME,        PG_DIAG_TABLE_NAME,
	PG_DIAG_COLUMN_NAME,   PG_DIAG_DATATYPE_NAME,      PG_DIAG_CONSTRAINT_NAME,
	PG_DIAG_CONTEXT,       PG_DIAG_STATEMENT_POSITION, PG_DIAG_INTERNAL_POSITION,
	PG_DIAG_INTERNAL_QUERY};

/* The key is "field_" and the field's code. */
static void
put_field(char code, const char *value)
{
	char key[sizeof("field_C")];

	snprintf(key, sizeof(key), "field_%c", code);
	if (value != NULL)
		put_text(key, value);
}

static void
put_tuple(const PGresult *result, int row)
{
	put_text("tuple", "");
	for (int column = 0; column < PQnfields(result); column++)
		put_text(PQgetisnull(result, row, column) ? "null" : "value",
				 PQgetvalue(result, row, column));
}

/* in_full NODE SQL [PARAMETER...]: as execute, with every column, or the result's error fields */
bool
run_in_full(Driver *driver, int count, char **arguments)
{
	PGresult *result =
		count == 2 ? llr_exec(driver->session, arguments[0], arguments[1])
				   : llr_exec_params(driver->session, arguments[0], arguments[1], count - 2, NULL,
									 (const char *const *) arguments + 2, NULL, NULL, 0);
	ExecStatusType status = PQresultStatus(result);

	for (int row = 0; row < PQntuples(result); row++)
		put_tuple(result, row);
	for (size_t index = 0; index < sizeof(codes); index++)
		put_field(codes[index], PQresultErrorField(result, codes[index]));
	if (result != NULL)
		put_text("tag", PQcmdStatus(result));
	PQclear(result);
	return status == PGRES_COMMAND_OK || status == PGRES_TUPLES_OK;
}

/* error_fields: those of the session's last failure */
bool
run_error_fields(Driver *driver, int count, char **arguments)
{
	(void) count;
	(void) arguments;
	for (size_t index = 0; index < sizeof(codes); index++)
		put_field(codes[index], llr_error_field(driver->session, codes[index]));
	return true;
}
