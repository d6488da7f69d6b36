/*
 * report.c
 *	  Passes the shared code's errors, and the nodes' notices, on to the server's own reporting.
 */
#include "postgres.h"

#include "mb/pg_wchar.h"

#include "report.h"
#include "victim.h"

typedef struct Notice
{
	struct Notice *next;
	int level;
	LlrError text;
} Notice;

static Notice *first_notice;
static Notice **end_of_notices = &first_notice;
static Notice *delivering; /* kept here, so that it is freed even if reporting it jumps */

/* What a node says before it has agreed on an encoding can be in any. */
static const char *
valid_text(const char *text)
{
	char *copy;

	if (pg_verifymbstr(text, (int) strlen(text), true))
		return text;
	copy = pstrdup(text);
	for (char *each = copy; *each != '\0'; each++)
		*each = IS_HIGHBIT_SET(*each) ? (char) '?' : *each;
	return copy;
}

/*
 * A position counts from the start of the node's SQL, not of our client's.  So it is passed on as
 * PL/pgSQL passes on that of EXECUTE: as a position in an internal query.
 */
static void
describe_fields(const LlrError *error)
{
	static const char names[] = {PG_DIAG_SCHEMA_NAME, PG_DIAG_TABLE_NAME, PG_DIAG_COLUMN_NAME,
								 PG_DIAG_DATATYPE_NAME, PG_DIAG_CONSTRAINT_NAME};
	const char *context = llr_error_get_field(error, PG_DIAG_CONTEXT);
	const char *query = llr_error_get_field(error, PG_DIAG_INTERNAL_QUERY);
	const char *position = llr_error_get_field(error, PG_DIAG_INTERNAL_POSITION);

	for (size_t i = 0; i < lengthof(names); i++)
	{
		const char *name = llr_error_get_field(error, names[i]);

		if (name != NULL)
			err_generic_string(names[i], valid_text(name));
	}
	if (context != NULL)
		errcontext("%s", valid_text(context));
	if (query != NULL)
		internalerrquery(valid_text(query));
	if (position != NULL)
		internalerrposition((int) strtol(position, NULL, 10));
}

static int
describe(const LlrError *error)
{
	const char *state = error->sqlstate;

	errcode(MAKE_SQLSTATE(state[0], state[1], state[2], state[3], state[4]));
	errmsg_internal("%s", error->message.length > 0 ? valid_text(error->message.data)
													: llr_error_summary(error));
	if (error->detail.length > 0)
		errdetail_internal("%s", valid_text(error->detail.data));
	if (error->hint.length > 0)
		errhint("%s", valid_text(error->hint.data));
	describe_fields(error);
	return 0;
}

void
llr_report(int level, const LlrError *error)
{
	ereport(level, describe(error));
}

void
llr_raise(const LlrError *error)
{
	if (llr_error_is(error, LLR_STATE_CANCELED))
		llr_raise_if_victim();
	ereport(ERROR, describe(error));
}

/* Text that the client's encoding lacks would raise an error. */
void
llr_warn_safely(LlrError *warning)
{
	if (pg_get_client_encoding() != GetDatabaseEncoding())
	{
		llr_buffer_make_ascii(&warning->message);
		llr_buffer_make_ascii(&warning->detail);
		llr_buffer_make_ascii(&warning->hint);
		llr_buffer_make_ascii(&warning->fields);
	}
	llr_report(WARNING, warning);
}

/* ---- Notices ---- */

void
llr_notice_queue(LlrPgNode *pg, const PGresult *notice)
{
	const char *severity = PQresultErrorField(notice, PG_DIAG_SEVERITY_NONLOCALIZED);
	Notice *entry;

	/* The last words of a server that hangs up come this way too, and are not the caller's. */
	if (severity == NULL || strcmp(severity, "FATAL") == 0 ||
		(pg->node.action != LLR_ACTION_WORK && pg->node.action != LLR_ACTION_PREPARE))
		return;
	entry = calloc(1, sizeof(Notice));
	if (entry == NULL)
		return;
	entry->level = strcmp(severity, "WARNING") == 0 ? WARNING : NOTICE;
	llr_pg_explain(pg, NULL, notice, &entry->text);
	*end_of_notices = entry;
	end_of_notices = &entry->next;
}

static bool
take_notice(void)
{
	if (delivering != NULL)
		llr_error_free(&delivering->text);
	free(delivering);
	delivering = first_notice;
	if (delivering != NULL)
		first_notice = delivering->next;
	if (first_notice == NULL)
		end_of_notices = &first_notice;
	return delivering != NULL;
}

void
llr_notices_deliver(void)
{
	while (take_notice())
		llr_report(delivering->level, &delivering->text);
}

void
llr_notices_discard(void)
{
	while (take_notice())
		continue;
}
