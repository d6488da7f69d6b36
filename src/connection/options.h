/*
 * options.h
 *	  Which of libpq's options a node may have, and whether in its server or in a user mapping.
 */
#ifndef LLR_OPTIONS_H
#define LLR_OPTIONS_H

#include "foreign/foreign.h"

/* Two options of postgres_fdw, which the wrapper "llr" takes too. */
#define LLR_WAIVER "password_required"
#define LLR_PASSTHROUGH "use_scram_passthrough"

typedef enum LlrOptionPlace
{
	LLR_PLACE_UNKNOWN, /* it is not an option of this libpq */
	LLR_PLACE_SERVER,
	LLR_PLACE_MAPPING,
	LLR_PLACE_RESERVED, /* llr has never accepted it, since it decides that itself */
	LLR_PLACE_NOWHERE   /* it is for clients only, but release 1.0 may have stored it */
} LlrOptionPlace;

extern LlrOptionPlace llr_option_place(const char *keyword);
extern bool llr_option_reaches_libpq(const char *keyword);
extern bool llr_option_exposes_secret(DefElem *option);
extern bool llr_option_is_forbidden(DefElem *option, Oid catalog);
extern bool llr_same_address(const ForeignServer *one, const ForeignServer *other);
extern void llr_split_conninfo(const char *node, const char *conninfo, List **server_options,
							   List **mapping_options);

#endif
