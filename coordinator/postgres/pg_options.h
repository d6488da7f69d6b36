/*
 * pg_options.h
 *	  Which of libpq's connection options are secret, and which a server must not use.
 */
#ifndef LLR_PG_OPTIONS_H
#define LLR_PG_OPTIONS_H

#include <stdbool.h>

#include <libpq-fe.h>

extern bool llr_option_is_secret(const PQconninfoOption *option);
extern bool llr_option_is_oauth(const PQconninfoOption *option);
extern bool llr_option_is_for_clients(const PQconninfoOption *option);
extern bool llr_text_holds_secret(const char *text);

#endif
