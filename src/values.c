/*
 * values.c
 *	  Carries values to a node and back unchanged, whatever either session has set.
 *
 * Most values travel as text, in the plain styles that every server reads alike: ISO dates,
 * postgres intervals and floats in full.  Where no such text exists, a value of a built-in type
 * travels in its binary form, which no setting changes.  exec.c gets its parameters from here, and
 * rows.c builds on the rest to read results.
 */
#include "postgres.h"

#include "access/transam.h"
#include "catalog/pg_type.h"
#include "funcapi.h"
#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "utils/array.h"
#include "utils/float.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/typcache.h"
#include "utils/xml.h"

#include "support/compat.h"
#include "support/settings.h"
#include "values.h"

/* ---- This session's settings ---- */

/*
 * Have this session write and read text in the plain styles, and with "money_too" in the C locale's
 * money.  Returns a GUC nest level for llr_restore_styles(), or 0 if nothing had to change.
 */
int
llr_use_plain_styles(bool money_too)
{
	int level;

	if (DateStyle == USE_ISO_DATES && IntervalStyle == INTSTYLE_POSTGRES &&
		extra_float_digits > 0 && Array_nulls && xmloption == XMLOPTION_CONTENT && !money_too)
		return 0;
	level = NewGUCNestLevel();
	llr_set_for_now("DateStyle", "ISO");
	llr_set_for_now("IntervalStyle", "postgres");
	llr_set_for_now("extra_float_digits", "3");
	llr_set_for_now("array_nulls", "on");
	llr_set_for_now("xmloption", "content");
	if (money_too)
		llr_set_for_now("lc_monetary", "C");
	return level;
}

/* End a GUC nest level, unless it is 0. */
void
llr_restore_styles(int level)
{
	if (level > 0)
		AtEOXact_GUC(true, level);
}

/* ---- Types ---- */

/* Whether a type is, or is made of, one in a list that ends with InvalidOid. */
static bool
contains(Oid type, const Oid *wanted) /* NOLINT(misc-no-recursion): types nest */
{
	bool found = false;

	check_stack_depth();
	type = getBaseType(type);
	for (const Oid *each = wanted; OidIsValid(*each); each++)
		found |= type == *each;
	if (found || OidIsValid(get_element_type(type)))
		return found || contains(get_element_type(type), wanted);
	switch (get_typtype(type))
	{
		case TYPTYPE_RANGE:
			return contains(get_range_subtype(type), wanted);
		case TYPTYPE_MULTIRANGE:
			return contains(get_multirange_range(type), wanted);
		case TYPTYPE_COMPOSITE:
		{
			TupleDesc columns = lookup_rowtype_tupdesc(type, -1);

			for (int i = 0; i < columns->natts && !found; i++)
				found = !TupleDescAttr(columns, i)->attisdropped &&
						contains(TupleDescAttr(columns, i)->atttypid, wanted);
			ReleaseTupleDesc(columns);
			return found;
		}
		default:
			return false;
	}
}

/* Whether the text of a type depends on DateStyle, IntervalStyle or extra_float_digits. */
bool
llr_type_has_styles(Oid type)
{
	static const Oid types[] = {DATEOID,   TIMESTAMPOID, TIMESTAMPTZOID, INTERVALOID, FLOAT4OID,
								FLOAT8OID, POINTOID,     LINEOID,        LSEGOID,     BOXOID,
								PATHOID,   POLYGONOID,   CIRCLEOID,      InvalidOid};

	return contains(type, types);
}

/* Whether the text of a type depends on lc_monetary. */
bool
llr_type_has_money(Oid type)
{
	static const Oid types[] = {MONEYOID, InvalidOid};

	return contains(type, types);
}

/* Whether a type's text is an object's name, as for regclass.  Its oid differs between servers. */
bool
llr_type_names_object(Oid type)
{
	static const Oid types[] = {REGCLASSOID,     REGCOLLATIONOID, REGCONFIGOID,   REGDICTIONARYOID,
								REGNAMESPACEOID, REGOPEROID,      REGOPERATOROID, REGPROCOID,
								REGPROCEDUREOID, REGROLEOID,      REGTYPEOID,     InvalidOid};

	return contains(type, types);
}

/* Whether every server has the type, and gives its binary form the same meaning. */
bool
llr_type_is_portable(Oid type)
{
	static const Oid without_binary_form[] = {ACLITEMOID,
											  GTSVECTOROID,
											  PG_NODE_TREEOID,
											  PG_NDISTINCTOID,
											  PG_DEPENDENCIESOID,
											  PG_MCV_LISTOID,
											  PG_BRIN_BLOOM_SUMMARYOID,
											  PG_BRIN_MINMAX_MULTI_SUMMARYOID,
											  InvalidOid};
	char kind;

	if (type >= FirstGenbkiObjectId)
		return false;
	kind = get_typtype(type);
	return (kind == TYPTYPE_BASE || kind == TYPTYPE_RANGE || kind == TYPTYPE_MULTIRANGE) &&
		   !llr_type_names_object(type) && !contains(type, without_binary_form);
}

/* ---- Binary forms ---- */

/*
 * Call a type's send or receive function.  Those convert text to and from our own client's
 * encoding, but a node's connection has the database's, so we pretend that the client has it too.
 */
static Datum
call_for_node(Oid function, Datum argument, Oid element)
{
	int encoding = pg_get_client_encoding();
	volatile Datum result;

	PG_TRY();
	{
		(void) SetClientEncoding(GetDatabaseEncoding());
		result = OidFunctionCall3(function, argument, ObjectIdGetDatum(element), Int32GetDatum(-1));
	}
	PG_FINALLY();
	{
		(void) SetClientEncoding(encoding);
	}
	PG_END_TRY();
	return result;
}

/* Return the text, under this session's settings, of a value that a node sent in binary form. */
char *
llr_binary_to_text(Oid type, const char *bytes, int length)
{
	StringInfoData form;
	Oid receive;
	Oid element;
	Oid output;
	bool is_varlena;

	initStringInfo(&form);
	appendBinaryStringInfo(&form, bytes, length);
	getTypeBinaryInputInfo(type, &receive, &element);
	getTypeOutputInfo(type, &output, &is_varlena);
	return OidOutputFunctionCall(output, call_for_node(receive, PointerGetDatum(&form), element));
}

/* ---- Parameters ---- */

/*
 * Whether a parameter's text could be misread.  A node reads money by its own lc_monetary, and with
 * array_nulls off it takes NULL in an array for a string.
 */
static bool
needs_binary_form(Oid type, Datum value)
{
	if (type == MONEYOID || type == MONEYARRAYOID)
		return true;
	return OidIsValid(get_element_type(type)) && llr_type_is_portable(type) &&
		   array_contains_nulls(DatumGetArrayTypeP(value));
}

/*
 * Return a parameter's text.  An object's name is written with its schema, so that it depends on
 * neither session's search_path.
 */
static char *
write_text(Oid type, Datum value)
{
	int level = llr_type_names_object(type) ? NewGUCNestLevel() : 0;
	Oid output;
	bool is_varlena;
	char *text;

	if (level > 0)
		llr_set_for_now("search_path", "pg_catalog");
	getTypeOutputInfo(type, &output, &is_varlena);
	text = OidOutputFunctionCall(output, value);
	llr_restore_styles(level);
	return text;
}

/*
 * As extract_variadic_args(), for the arguments from "first" on.  One overload of our functions has
 * a parameter of type "char" ahead of its variadic ones, and that is included.
 */
static int
extract_arguments(FunctionCallInfo fcinfo, int first, Datum **values, Oid **types, bool **nulls)
{
	int variadic = get_fn_expr_variadic(fcinfo->flinfo) ? PG_NARGS() - 1 : first;
	int count = extract_variadic_args(fcinfo, variadic, false, values, types, nulls);
	Datum *rest = *values;
	Oid *rest_types = *types;
	bool *rest_nulls = *nulls;

	if (variadic == first)
		return count;
	count = Max(count, 0) + 1;
	*values = palloc(count * sizeof(Datum));
	*types = palloc(count * sizeof(Oid));
	*nulls = palloc(count * sizeof(bool));
	for (int i = 0; i < count; i++)
	{
		(*values)[i] = i == 0 ? PG_GETARG_DATUM(first) : rest[i - 1];
		(*types)[i] = i == 0 ? CHAROID : rest_types[i - 1];
		(*nulls)[i] = i == 0 ? PG_ARGISNULL(first) : rest_nulls[i - 1];
	}
	return count;
}

/* Add statements around some work, to change a setting of the node and to change it back. */
void
llr_surround_work(LlrPgWork *work, const char *before_sql, const char *after_sql)
{
	work->before_sql =
		psprintf("%s; %s", before_sql, work->before_sql != NULL ? work->before_sql : "");
	work->after_sql = psprintf("%s; %s", work->after_sql != NULL ? work->after_sql : "", after_sql);
}

/*
 * Give a setting on the node the one value under which a parameter can be read, for this work only.
 * The old value waits in a custom setting there, so that this costs no round trip.
 */
static void
set_for_parameter(LlrPgWork *work, const char *name, const char *value)
{
	llr_surround_work(
		work,
		psprintf(
			"SELECT pg_catalog.set_config('llr_client.%s', pg_catalog.current_setting('%s'), true),"
			" pg_catalog.set_config('%s', '%s', true)",
			name, name, name, value),
		psprintf("SELECT pg_catalog.set_config('%s', saved, true) FROM "
				 "pg_catalog.current_setting('llr_client.%s')"
				 " AS saved WHERE saved NOT IN ('', '%s')",
				 name, name, value));
}

/* Make a function's arguments, from position "first" on, the parameters of some work. */
void
llr_read_parameters(FunctionCallInfo fcinfo, int first, LlrPgWork *work)
{
	LlrPgParams *params;
	Datum *values;
	Oid *types;
	bool *nulls;
	const char **forms;
	int *lengths;
	int *formats;
	int level;
	bool may_have_nulls = false;
	bool has_xml = false;
	int count = PG_NARGS() > first ? extract_arguments(fcinfo, first, &values, &types, &nulls) : 0;

	if (count <= 0)
		return;
	forms = palloc0(count * sizeof(char *));
	lengths = palloc0(count * sizeof(int));
	formats = palloc0(count * sizeof(int));
	level = llr_use_plain_styles(false);
	for (int i = 0; i < count; i++)
	{
		Oid type = getBaseType(types[i]);

		/* Only built-in types have fixed oids.  The node infers the others, and text too. */
		types[i] = type;
		if (type >= FirstGenbkiObjectId || type == TEXTOID || get_typtype(type) == TYPTYPE_PSEUDO)
			types[i] = InvalidOid;
		has_xml |= type == XMLOID || type == XMLARRAYOID;
		if (!nulls[i] && needs_binary_form(type, values[i]))
		{
			Oid send;
			bool is_varlena;
			bytea *form;

			getTypeBinaryOutputInfo(type, &send, &is_varlena);
			form = DatumGetByteaP(call_for_node(send, values[i], InvalidOid));
			forms[i] = VARDATA(form);
			lengths[i] = (int) (VARSIZE(form) - VARHDRSZ);
			formats[i] = 1;
		}
		else if (!nulls[i])
		{
			forms[i] = write_text(type, values[i]);
			may_have_nulls |=
				(type_is_array(type) || type_is_rowtype(type)) && strstr(forms[i], "NULL") != NULL;
		}
	}
	llr_restore_styles(level);
	params = palloc(sizeof(LlrPgParams));
	*params = (LlrPgParams){count, types, forms, lengths, formats, 0};
	work->params = params;

	/* An array with no binary form has no other way to spell a null element. */
	if (may_have_nulls)
		set_for_parameter(work, "array_nulls", "on");
	if (has_xml)
		set_for_parameter(work, "xmloption", "content");
}
