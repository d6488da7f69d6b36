/*
 * foreign_settings.h
 *	  Keeps postgres_fdw's settings and the application's apart, on the connection that they share.
 */
#ifndef LLR_FOREIGN_SETTINGS_H
#define LLR_FOREIGN_SETTINGS_H

#include "connection/connection.h"

/* Before postgres_fdw sends a statement, and before deferred triggers run. */
extern void llr_foreign_settings_for_fdw(LlrConnection *connection);
extern void llr_foreign_settings_for_triggers(LlrConnection *connection);

/* Before the application's SQL.  Returns the statements to send ahead of it in its batch, or NULL.
 */
extern char *llr_foreign_settings_for_application(LlrConnection *connection, const char *sql);

/* The statements that set a session up as postgres_fdw does. */
extern char *llr_foreign_settings_sql(const LlrConnection *connection, bool local);

#endif
