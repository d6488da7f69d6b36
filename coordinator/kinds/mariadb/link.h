/*
 * link.h
 *	  One connection of MariaDB Connector/C, driven without blocking.  The library is loaded when it
 *	  is first needed, so that llr runs where it is not installed.
 */
#ifndef LLR_MARIADB_LINK_H
#define LLR_MARIADB_LINK_H

#include <mysql.h>

#include "kinds/other.h"

#define LLR_MARIA_CONNECT_SECONDS 10

#define LLR_CONNECTOR_FUNCTIONS(X)                                                                 \
	X(mysql_close)                                                                                 \
	X(mysql_errno)                                                                                 \
	X(mysql_error)                                                                                 \
	X(mysql_fetch_fields)                                                                          \
	X(mysql_fetch_lengths)                                                                         \
	X(mysql_fetch_row_cont)                                                                        \
	X(mysql_fetch_row_start)                                                                       \
	X(mysql_field_count)                                                                           \
	X(mysql_free_result)                                                                           \
	X(mysql_get_server_version)                                                                    \
	X(mysql_get_socket)                                                                            \
	X(mysql_get_ssl_cipher)                                                                        \
	X(mysql_init)                                                                                  \
	X(mysql_next_result_cont)                                                                      \
	X(mysql_next_result_start)                                                                     \
	X(mysql_options)                                                                               \
	X(mysql_real_connect_cont)                                                                     \
	X(mysql_real_connect_start)                                                                    \
	X(mysql_real_query_cont)                                                                       \
	X(mysql_real_query_start)                                                                      \
	X(mysql_session_track_get_first)                                                               \
	X(mysql_sqlstate)                                                                              \
	X(mysql_thread_id)                                                                             \
	X(mysql_use_result)                                                                            \
	X(mysql_warning_count)

typedef struct LlrConnector
{
#define LLR_MEMBER(name) __typeof__(name) *(name);
	LLR_CONNECTOR_FUNCTIONS(LLR_MEMBER)
#undef LLR_MEMBER
	bool loaded;
} LlrConnector;

typedef enum LlrMariaState
{
	LLR_MARIA_CLOSED,
	LLR_MARIA_IDLE,
	LLR_MARIA_BROKEN, /* it can only be closed */
	LLR_MARIA_CONNECTING,
	LLR_MARIA_QUERYING,
	LLR_MARIA_FETCHING,
	LLR_MARIA_BETWEEN_RESULTS
} LlrMariaState;

/* All zeroes is closed. */
typedef struct LlrMariaLink
{
	const LlrConnector *api;
	const LlrAddress *address;
	MYSQL *mysql;
	LlrMariaState state;
	int awaited;         /* the MYSQL_WAIT_ flags of a call that is suspended, or 0 */
	int64_t deadline_ms; /* when to give up connecting */
	const char *batch;   /* the statements under way */
	MYSQL_RES *cursor;

	/* Set these before sending, to have the rows one by one. */
	LlrRowReceiver receive_row;
	void *row_argument;

	/* What came of the batch, which stops at its first error. */
	int succeeded;     /* results so far */
	PGresult *rows;    /* the last result that had columns, or NULL */
	bool warned;       /* one of the statements had a warning */
	bool unsafe_write; /* the server reported a write to a table without transactions */
	unsigned code;     /* the error's number, or 0 */
	char sqlstate[SQLSTATE_LENGTH + 1];
	char message[MYSQL_ERRMSG_SIZE];
} LlrMariaLink;

/* link_results.c */
extern void llr_maria_link_break(LlrMariaLink *link, const char *sqlstate, const char *message);
extern void llr_maria_link_fail(LlrMariaLink *link);
extern void llr_maria_link_begin_result(LlrMariaLink *link);
extern void llr_maria_link_fetched(LlrMariaLink *link, MYSQL_ROW row);

/* link_options.c */
extern bool llr_maria_link_set_options(const LlrMariaLink *link);
extern void llr_maria_link_connected(LlrMariaLink *link);

/* link.c */

/* False, with the node's error set, if Connector/C is not installed. */
extern bool llr_connector_load(LlrConnector *api, LlrOther *other);

static inline bool
llr_maria_link_is_busy(const LlrMariaLink *link)
{
	return link->state >= LLR_MARIA_CONNECTING;
}

/* These leave the link busy or broken.  The arguments must last until it is no longer busy. */
extern void llr_maria_link_connect(LlrMariaLink *link, const LlrConnector *api,
								   const LlrAddress *address);
extern void llr_maria_link_send(LlrMariaLink *link, const char *batch);

extern LlrWatch llr_maria_link_watch(const LlrMariaLink *link);
extern void llr_maria_link_step(LlrMariaLink *link);

/* Whether it is idle, and neither the server nor the application has visibly spoilt it. */
extern bool llr_maria_link_is_ready(LlrMariaLink *link);

/* Never blocks.  "disown" is for a child of fork(), and comes before closing. */
extern void llr_maria_link_close(LlrMariaLink *link);
extern void llr_maria_link_disown(LlrMariaLink *link);

#endif
