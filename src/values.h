/*
 * values.h
 *	  Carries values to a node and back unchanged, whatever either session has set.
 */
#ifndef LLR_VALUES_H
#define LLR_VALUES_H

#include "fmgr.h"

#include "postgres/pg_node.h"

/* Have this session write and read text as any server can.  Pass what it returns to the second. */
extern int llr_use_plain_styles(bool money_too);
extern void llr_restore_styles(int level);

/* Add statements that change a setting of the node for some work, and that change it back. */
extern void llr_surround_work(LlrPgWork *work, const char *before_sql, const char *after_sql);

/* Whether the text of a type depends on DateStyle, IntervalStyle or extra_float_digits. */
extern bool llr_type_has_styles(Oid type);

/* Whether it depends on lc_monetary. */
extern bool llr_type_has_money(Oid type);

/* Whether its text is an object's name, as for regclass.  The oid is another on each server. */
extern bool llr_type_names_object(Oid type);

/* Whether every server has the type, and gives its binary form the same meaning. */
extern bool llr_type_is_portable(Oid type);

/* The text of a value that came in binary form. */
extern char *llr_binary_to_text(Oid type, const char *bytes, int length);

/* Make a function's arguments, from one position on, the parameters of some work. */
extern void llr_read_parameters(FunctionCallInfo fcinfo, int first, LlrPgWork *work);

#endif
