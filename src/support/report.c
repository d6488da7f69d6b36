/*
 * report.c
 *	  Passes the shared code's errors, and the nodes' notices, on to the server's own reporting.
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

typedef struct Notice
{
	struct Notice *next;
	int level;
	LlrError text;
} Notice;

static Notice *first_notice;
static Notice **end_of_notices = &first_notice;
static Notice *delivering; /* kept here, so that it is freed even if reporting it jumps */

/* ---- Text that can be sent ---- */

/* The conversion to the client's encoding, where one is known.  With none, only ASCII is safe. */
static Oid conversion;
static bool ascii_only; /* whatever the client's encoding seems to be */

/* Holds the text of one report, so that a long run of notices does not fill the caller's memory. */
static MemoryContext scratch;

/* Whether the server converts or verifies what it sends, and so can fail to. */
static bool
client_needs_conversion(void)
{
	int encoding = pg_get_client_encoding();

	return whereToSendOutput == DestRemote && encoding != GetDatabaseEncoding() &&
		   encoding != PG_SQL_ASCII;
}

/* This reads the catalogs, which is impossible once the transaction has begun to end. */
static void
find_conversion(void)
{
	conversion = InvalidOid;
	if (client_needs_conversion() && IsTransactionState())
		conversion = FindDefaultConversionProc(GetDatabaseEncoding(), pg_get_client_encoding());
}

/* How many of the first bytes of some valid text the client can take. */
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
 * Puts a question mark for each character that the client's encoding lacks.  The server would raise
 * an error of its own instead, and so fail a statement for a notice, or hide a node's SQLSTATE.
 */
static const char *
sendable_text(const char *text)
{
	char *copy = MemoryContextStrdup(scratch, text);
	char *end = copy + strlen(copy);
	char *kept = copy;

	/* What a node says before it has agreed on an encoding can be in any. */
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
	if (query != NULL)
		internalerrquery(sendable_text(query));
	if (position != NULL)
		internalerrposition((int) strtol(position, NULL, 10));
	return 0;
}

void
llr_report(int level, const LlrError *error)
{
	find_conversion();
	ereport(level, describe(error));
}

void
llr_raise(const LlrError *error)
{
	if (llr_error_is(error, LLR_STATE_CANCELED))
		llr_raise_if_victim();
	find_conversion();
	ereport(ERROR, describe(error));
}

/*
 * An error after the commit record is written would be a PANIC, since the server cannot abort the
 * transaction any more.  Reporting takes no lock and pins nothing, so an error in it can be dropped
 * without an abort.  The callers' context lines are left out: their callbacks may read the
 * catalogs, and their text may not fit the client's encoding.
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

void
llr_report_safely(int level, const LlrError *text)
{
	int encoding = pg_get_client_encoding();

	Assert(level < ERROR);
	if (try_to_report(level, text) || !client_needs_conversion())
		return;

	/*
	 * The server adds the severity in the language of lc_messages, which the client's encoding may
	 * lack.  Our own part is ASCII by now, so it is still legible if nothing is converted.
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
