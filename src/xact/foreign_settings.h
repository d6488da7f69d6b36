/*
 * foreign_settings.h
 *	  Keeps postgres_fdw's settings and the application's apart, on the connection that they share.
 */
#ifndef LLR_FOREIGN_SETTINGS_H
#define LLR_FOREIGN_SETTINGS_H

#include "connection/connection.h"

extern void llr_foreign_settings_for_fdw(LlrConnection *connection);
extern void llr_foreign_settings_for_triggers(LlrConnection *connection);
extern char *llr_foreign_settings_for_application(LlrConnection *connection, const char *sql);
extern char *llr_foreign_settings_sql(const LlrConnection *connection, bool local);

#endif
