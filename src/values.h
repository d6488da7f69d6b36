/*
 * values.h
 *	  Carries values to a node and back unchanged, whatever either session has set.
 */
#ifndef LLR_VALUES_H
#define LLR_VALUES_H

#include "fmgr.h"

#include "postgres/pg_node.h"

extern int llr_use_plain_styles(bool money_too);
extern void llr_restore_styles(int level);
extern void llr_surround_work(LlrPgWork *work, const char *before_sql, const char *after_sql);
extern bool llr_type_has_styles(Oid type);
extern bool llr_type_has_money(Oid type);
extern bool llr_type_names_object(Oid type);
extern bool llr_type_is_portable(Oid type);
extern char *llr_binary_to_text(Oid type, const char *bytes, int length);
extern void llr_read_parameters(FunctionCallInfo fcinfo, int first, LlrPgWork *work);

#endif
