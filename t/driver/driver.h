/*
 * driver.h
 *	  A program through which the TAP tests drive one session of libllr.
 *
 * A request is a line of fields separated by tabs.  An answer is lines of a key, a tab and a value,
 * and then an empty line.  In both, %XX stands for a byte; a field that is a lone % is NULL.
 */
#ifndef DRIVER_H
#define DRIVER_H

#include "llr.h"

typedef struct Driver
{
	const char *config_path;
	LlrSession *session;
} Driver;

/* Runs a request whose arguments end with an extra NULL, and returns whether it succeeded. */
typedef bool (*Handler)(Driver *driver, int count, char **arguments);

/* main.c */
extern void put_text(const char *key, const char *value);
extern void put_number(const char *key, long value);
extern bool open_session(Driver *driver);
extern void answer(Driver *driver, int count, char **fields);

/* requests.c: the handler of a request with that many arguments, or NULL. */
extern Handler find_handler(const char *name, int count);

/* details.c */
extern bool run_in_full(Driver *driver, int count, char **arguments);
extern bool run_error_fields(Driver *driver, int count, char **arguments);

/* other_kinds.c */
extern bool run_connector(Driver *driver, int count, char **arguments);
extern bool run_native(Driver *driver, int count, char **arguments);
extern bool run_native_again(Driver *driver, int count, char **arguments);
extern bool run_resource(Driver *driver, int count, char **arguments);

/* load.c */
extern bool run_repeat(Driver *driver, int count, char **arguments);
extern bool run_threads(Driver *driver, int count, char **arguments);

/* memory.c */
extern bool run_starve(Driver *driver, int count, char **arguments);

#endif
