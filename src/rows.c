/*
 * rows.c
 *	  Reads the rows of llr.query() from a node, with every value as it is there.
 *
 * A node writes dates, intervals, floats and money as its settings say, and that text can be
 * ambiguous or rounded.  We call those settings its styles; the plain styles are ISO dates,
 * postgres intervals and floats in full.  Changing the styles would change the statement too,
 * wherever it turns such a value into text.  So when the caller has declared a column of such a
 * type, we take the first of these ways that serves:
 *
 *	1. The node has the plain styles, as nearly all do.  Its text is exact.
 *	2. Every column is of a built-in type.  The rows come in binary form.
 *	3. The statement runs with the plain styles, and the application's are restored after it.
 *
 * Unless the first is known to serve, one more round trip asks for the styles and the columns.
 * Text is trusted only if the styles are still plain after the statement, since it may have changed
 * them.  values.c knows which types depend on which settings.
 */
#include "postgres.h"

#include "common/string.h"
#include "funcapi.h"
#include "mb/pg_wchar.h"
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/pg_locale.h"

#include "connection/share.h"
#include "fdw/forward.h"
#include "rows.h"
#include "support/settings.h"
#include "values.h"

#define STYLES_SQL                                                                                 \
	"SELECT pg_catalog.current_setting('DateStyle'), pg_catalog.current_setting('IntervalStyle')," \
	" pg_catalog.current_setting('extra_float_digits'), "                                          \
	"pg_catalog.current_setting('lc_monetary'),"                                                   \
	" pg_catalog.current_setting('TimeZone'), pg_catalog.current_setting('bytea_output'),"         \
	" pg_catalog.current_setting('search_path')"

#define PLAIN_STYLES_SQL                                                                           \
	"SET LOCAL DateStyle = ISO; SET LOCAL IntervalStyle = postgres; SET LOCAL extra_float_digits " \
	"= 3;"

/* The columns of STYLES_SQL. */
enum
{
	STYLE_DATE,
	STYLE_INTERVAL,
	STYLE_FLOAT_DIGITS,
	STYLE_MONEY,
	STYLE_TIME_ZONE,
	STYLE_BYTEA,
	STYLE_SEARCH_PATH,
	STYLES
};

/* Where one call's rows go, and how they are to be read. */
typedef struct Sink
{
	const char *node;
	Tuplestorestate *store;
	AttInMetadata *columns;
	MemoryContext scratch; /* reset after each row */
	bool has_styles;       /* a declared column depends on the date, interval or float style */
	bool has_money;        /* one depends on lc_monetary */
	bool has_names;        /* one names an object, and so depends on search_path */
	bool sets_styles;      /* we have taken the third way */
	bool all_ascii;        /* no value so far has had any other character */
	char *styles[STYLES];  /* the node's, if it has been asked for them */
} Sink;

/* ---- Storing ---- */

static void
check_columns(const Sink *sink, const PGresult *result)
{
	int expected = sink->columns->tupdesc->natts;

	if (PQnfields(result) != expected)
		ereport(
			ERROR, errcode(ERRCODE_DATATYPE_MISMATCH),
			errmsg("the rows from node \"%s\" do not match the column definition list", sink->node),
			errdetail("The statement returns %d columns, and the list has %d.", PQnfields(result),
					  expected));
}

static void
add_context(void *argument)
{
	errcontext("reading a row from node \"%s\"", ((const Sink *) argument)->node);
}

/*
 * Turn a value that came in binary form into text, for the declared type's input function.
 *
 * If the caller has declared another type than the node sent, that must be the text which the node
 * itself would have written, so we adopt its settings for the moment.  But a date or a float that
 * is read as another such type keeps the plain styles, so as to stay exact.
 */
static char *
convert_binary(const Sink *sink, const PGresult *row, int column)
{
	Oid type = PQftype(row, column);
	Oid declared = getBaseType(TupleDescAttr(sink->columns->tupdesc, column)->atttypid);
	int level = type != declared ? NewGUCNestLevel() : 0;
	char *text;

	if (level > 0)
	{
		llr_set_for_now("bytea_output", sink->styles[STYLE_BYTEA]);
		if (llr_type_has_styles(type))
			llr_set_for_now("TimeZone", sink->styles[STYLE_TIME_ZONE]);
		if (llr_type_has_money(type) && !llr_type_has_money(declared))
			llr_set_for_now("lc_monetary", sink->styles[STYLE_MONEY]);
		if (!llr_type_has_styles(declared))
		{
			llr_set_for_now("DateStyle", sink->styles[STYLE_DATE]);
			llr_set_for_now("IntervalStyle", sink->styles[STYLE_INTERVAL]);
			llr_set_for_now("extra_float_digits", sink->styles[STYLE_FLOAT_DIGITS]);
		}
	}
	text = llr_binary_to_text(type, PQgetvalue(row, 0, column), PQgetlength(row, 0, column));
	llr_restore_styles(level);
	return text;
}

/* Store one row as it arrives.  This runs inside the wait for the node, and may raise an error. */
static void
store_row(void *argument, const PGresult *row)
{
	Sink *sink = argument;
	ErrorContextCallback context = {error_context_stack, add_context, sink};
	MemoryContext caller = MemoryContextSwitchTo(sink->scratch);
	char **texts = palloc0(PQnfields(row) * sizeof(char *));

	check_columns(sink, row);
	error_context_stack = &context;
	for (int i = 0; i < PQnfields(row); i++)
	{
		if (PQgetisnull(row, 0, i))
			continue;
		texts[i] = PQfformat(row, i) != 0 ? convert_binary(sink, row, i) : PQgetvalue(row, 0, i);
		if (!pg_is_ascii(texts[i]))
		{
			sink->all_ascii = false;
			(void) pg_verifymbstr(texts[i], (int) strlen(texts[i]), false);
		}
	}
	tuplestore_puttuple(sink->store, BuildTupleFromCStrings(sink->columns, texts));
	error_context_stack = context.previous;
	MemoryContextSwitchTo(caller);
	MemoryContextReset(sink->scratch);
}

/* ---- Choosing the way ---- */

static bool
are_plain(const char *date_style, const char *interval_style)
{
	return date_style != NULL && strncmp(date_style, "ISO", 3) == 0 && interval_style != NULL &&
		   strcmp(interval_style, "postgres") == 0;
}

/* Whether the text that the node writes under these styles is one that we read back exactly. */
static bool
is_exact(const Sink *sink, const PGresult *styles)
{
	return are_plain(PQgetvalue(styles, 0, STYLE_DATE), PQgetvalue(styles, 0, STYLE_INTERVAL)) &&
		   strtol(PQgetvalue(styles, 0, STYLE_FLOAT_DIGITS), NULL, 10) > 0 &&
		   (!sink->has_money || strcmp(PQgetvalue(styles, 0, STYLE_MONEY), locale_monetary) == 0);
}

/* Whether the SQL so much as mentions one of the styles. */
static bool
may_set_styles(const char *sql)
{
	return strcasestr(sql, "datestyle") != NULL || strcasestr(sql, "intervalstyle") != NULL ||
		   strcasestr(sql, "extra_float_digits") != NULL;
}

/*
 * Whether the first way serves, without asking.  The node reports DateStyle and IntervalStyle to
 * libpq whenever they change, which shows even what a function has done to them.
 */
static bool
is_known_to_be_exact(const Sink *sink, const LlrConnection *connection, const char *sql)
{
	PGconn *open = llr_open_connection(connection);

	return connection->has_plain_styles && !connection->pg.settings.names_styles &&
		   !sink->has_money && !sink->has_names && !may_set_styles(sql) &&
		   are_plain(PQparameterStatus(open, "DateStyle"),
					 PQparameterStatus(open, "IntervalStyle"));
}

/*
 * Run all of the work but its last statement, and ask for the styles and for that statement's
 * columns.  Then change the work so that it runs that statement alone, in the best way.
 */
static void
choose_way(Sink *sink, LlrConnection *connection, LlrPgWork *work)
{
	LlrPgNode *pg = &connection->pg;
	LlrPgWork first = *work;
	bool can_be_binary = true;

	first.extent = LLR_PG_DESCRIBE_LAST;
	llr_forward_work(connection, &first);
	check_columns(sink, pg->result);
	connection->has_plain_styles = is_exact(sink, pg->link.noted);
	for (int i = 0; i < STYLES; i++)
		sink->styles[i] = pstrdup(PQgetvalue(pg->link.noted, 0, i));
	work->extent = LLR_PG_RUN_LAST;
	if (!sink->has_styles && !sink->has_money)
	{
		work->check_sql = NULL;
		return;
	}
	if (connection->has_plain_styles && !may_set_styles(work->sql))
		return;
	for (int i = 0; i < PQnfields(pg->result) && can_be_binary; i++)
		can_be_binary = llr_type_is_portable(PQftype(pg->result, i));
	if (can_be_binary)
	{
		work->binary_rows = true;
		work->check_sql = NULL;
	}
	else if (!connection->has_plain_styles)
	{
		char *restore = psprintf("SET LOCAL DateStyle = %s; SET LOCAL IntervalStyle = %s; "
								 "SET LOCAL extra_float_digits = %s; SET LOCAL lc_monetary = %s",
								 quote_literal_cstr(sink->styles[STYLE_DATE]),
								 quote_literal_cstr(sink->styles[STYLE_INTERVAL]),
								 quote_literal_cstr(sink->styles[STYLE_FLOAT_DIGITS]),
								 quote_literal_cstr(sink->styles[STYLE_MONEY]));

		llr_surround_work(work,
						  sink->has_money ? PLAIN_STYLES_SQL "SET LOCAL lc_monetary = 'C'"
										  : PLAIN_STYLES_SQL,
						  restore);
		sink->sets_styles = true;
	}
}

/*
 * Run the work, and put the rows of its last statement in the set.  Returns whether all of their
 * values were ASCII.
 */
bool
llr_read_rows(LlrConnection *connection, LlrPgWork work, ReturnSetInfo *set)
{
	Sink sink = {.node = connection->pg.node.name,
				 .store = set->setResult,
				 .columns = TupleDescGetAttInMetadata(set->setDesc),
				 .scratch =
					 AllocSetContextCreate(CurrentMemoryContext, "llr row", ALLOCSET_DEFAULT_SIZES),
				 .all_ascii = true};
	int level;

	for (int i = 0; i < set->setDesc->natts; i++)
	{
		sink.has_styles |= llr_type_has_styles(TupleDescAttr(set->setDesc, i)->atttypid);
		sink.has_money |= llr_type_has_money(TupleDescAttr(set->setDesc, i)->atttypid);
		sink.has_names |= llr_type_names_object(TupleDescAttr(set->setDesc, i)->atttypid);
	}
	work.receive_row = store_row;
	work.row_argument = &sink;
	work.last_rows_only = true;
	if (sink.has_styles || sink.has_money || sink.has_names)
	{
		work.check_sql = STYLES_SQL;
		if (!is_known_to_be_exact(&sink, connection, work.sql))
			choose_way(&sink, connection, &work);
	}
	level = llr_use_plain_styles(sink.has_money && sink.sets_styles);

	/* A node leaves out the schema of an object that its own search_path finds. */
	if (sink.has_names)
	{
		level = level > 0 ? level : NewGUCNestLevel();
		llr_set_for_now("search_path", sink.styles[STYLE_SEARCH_PATH]);
	}
	llr_forward_work(connection, &work);
	if (work.check_sql != NULL && !is_exact(&sink, connection->pg.link.noted))
	{
		/* From now on, ask for the styles before each query on this connection. */
		connection->pg.settings.names_styles = true;
		ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("cannot read the rows from node \"%s\" exactly", sink.node),
				errdetail(
					"DateStyle, IntervalStyle, extra_float_digits or lc_monetary has changed there "
					"in a way that llr could not foresee."),
				errhint("Change it with a SET statement of its own."));
	}
	llr_restore_styles(level);
	check_columns(&sink, connection->pg.result);
	MemoryContextDelete(sink.scratch);
	return sink.all_ascii;
}
