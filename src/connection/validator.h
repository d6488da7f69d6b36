/*
 * validator.h
 *	  Refuses the options that a node must not be given.
 */
#ifndef LLR_VALIDATOR_H
#define LLR_VALIDATOR_H

#include "foreign/foreign.h"

extern void llr_hide_statement(void *unused);
extern void llr_refuse_forbidden_option(DefElem *option, Oid catalog);
extern void llr_validate_options(List *options, Oid catalog);
extern void llr_refuse_forbidden_server(const ForeignServer *server);
extern void llr_refuse_unsafe_use(Oid server_id);

#endif
