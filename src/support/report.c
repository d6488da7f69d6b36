/*
 * report.c
 *	  Passes the shared code's errors, and the nodes' notices, on to ereport().
 *
 * The code under coordinator/ never raises an error.  It fills in an LlrError, often with the words
 * of a node, and the extension reports that here.  Three things make this more than a call of
 * ereport().
 *
 * - The text may have characters that the client's encoding lacks.  The server would then raise an
 *   error of its own, which would fail a statement for the sake of a notice, or hide a node's
 *   SQLSTATE.
 * - Some reports are made after the commit record is written, or during an abort, when no error may
 *   be raised at all.
 * - A node's notices arrive in a callback of libpq, which an error must not jump out of.
 */
#include "postgres.h"

#include "access/xact.h"
#include "catalog/namespace.h"
#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "tcop/tcopprot.h"
#include "utils/memutils.h"

#include "support/report.h"
#include "support/victim.h"

/* A node's notice that has yet to be reported.  These form a queue, in memory from malloc(). */
typedef struct Notice
{
	struct Notice *next;
	int level;
	LlrError text;
} Notice;

static Notice *first_notice;
static Notice **end_of_notices = &first_notice;
static Notice *delivering; /* kept here, so that it is freed even if its report fails */

/* ---- Text that can be sent ---- */

/* The function that converts to the client's encoding.  If that is unknown, only ASCII is safe. */
static Oid conversion;
static bool ascii_only; /* send only ASCII, whatever the client's encoding seems to be */

/* Holds the text of one report, so that a long run of notices does not fill the caller's memory. */
static MemoryContext scratch;

/* Whether the server converts or verifies what it sends to the client, which can fail. */
static bool
client_needs_conversion(void)
{
	int encoding = pg_get_client_encoding();

	return whereToSendOutput == DestRemote && encoding != GetDatabaseEncoding() &&
		   encoding != PG_SQL_ASCII;
}

/*
 * Set "conversion" for the next report.  That takes the catalogs, which cannot be read once the
 * transaction has begun to end.
 */
static void
find_conversion(void)
{
	conversion = InvalidOid;
	if (client_needs_conversion() && IsTransactionState())
		conversion = FindDefaultConversionProc(GetDatabaseEncoding(), pg_get_client_encoding());
}

/*
 * How many bytes at the start of a text can be sent to the client; 0 if the first character cannot.
 * The answer may fall short of the whole run of good characters, so call again for the rest.  The
 * text must be valid in the database's encoding.
 */
static int
sendable_length(char *text, int length)
{
	unsigned char converted[1024];

	if (!client_needs_conversion())
		return length;
	if (GetDatabaseEncoding() == PG_SQL_ASCII)
		return pg_encoding_verifymbstr(pg_get_client_encoding(), text, length);
	if (!OidIsValid(conversion))
		return IS_HIGHBIT_SET(*text) ? 0 : 1;
	return pg_do_encoding_conversion_buf(conversion, GetDatabaseEncoding(),
										 pg_get_client_encoding(), (unsigned char *) text, length,
										 converted, sizeof(converted), true);
}

/*
 * Copy a text, with a question mark in place of each character that could not be sent to the
 * client.  The copy lasts until the next report.
 */
static const char *
sendable_text(const char *text)
{
	char *copy = MemoryContextStrdup(scratch, text);
	char *end = copy + strlen(copy);
	char *kept = copy;

	/* What a node says before the encoding is agreed can be in any encoding. */
	if (ascii_only || !pg_verifymbstr(copy, (int) (end - copy), true))
	{
		for (char *each = copy; each < end; each++)
			*each = IS_HIGHBIT_SET(*each) ? (char) '?' : *each;
	}
	for (char *next = copy; next < end;)
	{
		int length = sendable_length(next, (int) (end - next));

		if (length > 0)
		{
			memmove(kept, next, length);
			kept += length;
			next += length;
			continue;
		}
		next += pg_encoding_mblen(GetDatabaseEncoding(), next);
		*kept++ = '?';
	}
	*kept = '\0';
	return copy;
}

/* ---- Reports ---- */

/*
 * Supply all the fields of a report.  This is called as an argument of ereport(), as errmsg() is.
 */
static int
describe(const LlrError *error)
{
	static const char names[] = {PG_DIAG_SCHEMA_NAME, PG_DIAG_TABLE_NAME, PG_DIAG_COLUMN_NAME,
								 PG_DIAG_DATATYPE_NAME, PG_DIAG_CONSTRAINT_NAME};
	const char *state = error->sqlstate;
	const char *context = llr_error_get_field(error, PG_DIAG_CONTEXT);
	const char *query = llr_error_get_field(error, PG_DIAG_INTERNAL_QUERY);
	const char *position = llr_error_get_field(error, PG_DIAG_INTERNAL_POSITION);

	if (scratch == NULL)
		scratch = AllocSetContextCreate(TopMemoryContext, "llr report", ALLOCSET_SMALL_SIZES);
	MemoryContextReset(scratch);

	errcode(MAKE_SQLSTATE(state[0], state[1], state[2], state[3], state[4]));
	errmsg_internal("%s", error->message.length > 0 ? sendable_text(error->message.data)
													: llr_error_summary(error));
	if (error->detail.length > 0)
		errdetail_internal("%s", sendable_text(error->detail.data));
	if (error->hint.length > 0)
		errhint("%s", sendable_text(error->hint.data));
	for (size_t i = 0; i < lengthof(names); i++)
	{
		const char *name = llr_error_get_field(error, names[i]);

		if (name != NULL)
			err_generic_string(names[i], sendable_text(name));
	}
	if (context != NULL)
		errcontext("%s", sendable_text(context));

	/*
	 * A position counts from the start of the SQL that the node ran, and not of our client's.  So
	 * it is passed on as PL/pgSQL does for EXECUTE: as a position in an internal query.
	 */
	if (query != NULL)
		internalerrquery(sendable_text(query));
	if (position != NULL)
		internalerrposition((int) strtol(position, NULL, 10));
	return 0;
}

/* Report a notice or a warning.  As with any ereport(), a pending interrupt may raise an error. */
void
llr_report(int level, const LlrError *error)
{
	find_conversion();
	ereport(level, describe(error));
}

/*
 * Raise an error with the SQLSTATE and the fields of an LlrError, which is not freed.  If a
 * statement was canceled in order to break a deadlock across nodes, raise the deadlock's error
 * instead.
 */
void
llr_raise(const LlrError *error)
{
	if (llr_error_is(error, LLR_STATE_CANCELED))
		llr_raise_if_victim();
	find_conversion();
	ereport(ERROR, describe(error));
}

/*
 * Make a report, and swallow any error that doing so raises.  Returns false if there was one.
 *
 * An error after the commit record is written would be a PANIC, since the server can no longer
 * abort the transaction.  Reporting takes no lock and pins nothing, so an error in it can be
 * dropped without an abort.  ERROR resets the counts of held interrupts, so we restore them.  The
 * callers' context lines are left out: their callbacks may read the catalogs, and their text may
 * not fit the client's encoding.
 */
static bool
try_to_report(int level, const LlrError *text)
{
	MemoryContext caller = CurrentMemoryContext;
	uint32 interrupts_held = InterruptHoldoffCount;
	uint32 cancels_held = QueryCancelHoldoffCount;
	bool exits_on_error = ExitOnAnyError;
	volatile bool reported = false;

	PG_TRY();
	{
		HOLD_INTERRUPTS();
		ExitOnAnyError = false;
		error_context_stack = NULL;
		conversion = InvalidOid;
		ereport(level, describe(text));
		reported = true;
	}
	PG_CATCH();
	{
		MemoryContextSwitchTo(caller);
		FlushErrorState();
	}
	PG_END_TRY();
	ExitOnAnyError = exits_on_error;
	InterruptHoldoffCount = interrupts_held;
	QueryCancelHoldoffCount = cancels_held;
	return reported;
}

/*
 * Report below ERROR, in a way that cannot raise an error and that processes no interrupt.  This is
 * for use after the commit and during an abort.  The report has no CONTEXT lines of this server's.
 */
void
llr_report_safely(int level, const LlrError *text)
{
	int encoding = pg_get_client_encoding();

	Assert(level < ERROR);
	if (try_to_report(level, text) || !client_needs_conversion())
		return;

	/*
	 * The server adds the severity in the language of lc_messages, which the client's encoding may
	 * lack.  Try again with conversion turned off.  Our own part is then reduced to ASCII, so it is
	 * still legible.
	 */
	(void) SetClientEncoding(PG_SQL_ASCII);
	ascii_only = true;
	(void) try_to_report(level, text);
	ascii_only = false;
	(void) SetClientEncoding(encoding);
}

void
llr_warn_safely(const LlrError *warning)
{
	llr_report_safely(WARNING, warning);
}

/* ---- Notices ---- */

/*
 * Keep a node's notice until llr_notices_deliver().  This runs inside libpq, so it raises no error,
 * and drops the notice if out of memory.
 *
 * Only notices that arrive while the node runs a statement or prepares are kept.  The FATAL message
 * of a server that closes the connection can come this way too, and is not a notice for our client.
 */
void
llr_notice_queue(LlrPgNode *pg, const PGresult *notice)
{
	const char *severity = PQresultErrorField(notice, PG_DIAG_SEVERITY_NONLOCALIZED);
	Notice *entry;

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

/* Free the notice in "delivering", and move the next one there.  Returns false if there is none. */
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

/* Report the queued notices, in order.  This may raise an error, and the rest then stay queued. */
void
llr_notices_deliver(void)
{
	while (take_notice())
		llr_report(delivering->level, &delivering->text);
}

/* Drop the queued notices.  This cannot fail. */
void
llr_notices_discard(void)
{
	while (take_notice())
		continue;
}
