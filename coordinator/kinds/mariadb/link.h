/*
 * link.h
 *	  One connection of MariaDB Connector/C, driven without blocking.  See link.c.
 *
 * A link knows nothing of XA or of the protocol.  Its files are listed bottom-up:
 *
 *	link_results.c  takes in what a call has returned: rows, warnings, errors
 *	certificate.c   asks the TLS library about the server's certificate
 *	link_tls.c      gives a new connection the TLS that its address asks for
 *	link_options.c  sets the options of a new connection, and checks that they held
 *	link.c          makes the calls
 */
#ifndef LLR_MARIADB_LINK_H
#define LLR_MARIADB_LINK_H

#include <mysql.h>

#include "base/silence.h"
#include "kinds/other.h"

#define LLR_CONNECTOR_LIBRARY "libmariadb.so.3"

/* The functions of Connector/C that llr calls. */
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
	X(mysql_get_client_version)                                                                    \
	X(mysql_get_optionv)                                                                           \
	X(mysql_get_socket)                                                                            \
	X(mysql_get_ssl_cipher)                                                                        \
	X(mysql_init)                                                                                  \
	X(mysql_next_result_cont)                                                                      \
	X(mysql_next_result_start)                                                                     \
	X(mysql_optionsv)                                                                              \
	X(mysql_real_connect)                                                                          \
	X(mysql_real_connect_cont)                                                                     \
	X(mysql_real_connect_start)                                                                    \
	X(mysql_real_query_cont)                                                                       \
	X(mysql_real_query_start)                                                                      \
	X(mysql_session_track_get_first)                                                               \
	X(mysql_sqlstate)                                                                              \
	X(mysql_thread_id)                                                                             \
	X(mysql_use_result)                                                                            \
	X(mysql_warning_count)

/*
 * Pointers to those functions.  Connector/C is loaded when it is first needed, and not linked, so
 * that llr runs where it is not installed.
 */
typedef struct LlrConnector
{
#define LLR_MEMBER(name) __typeof__(name) *(name);
	LLR_CONNECTOR_FUNCTIONS(LLR_MEMBER)
#undef LLR_MEMBER
	bool loaded;
} LlrConnector;

/*
 * The life of a link:
 *
 *	1. CLOSED, until llr_maria_link_connect().
 *	2. CONNECTING, and then IDLE.
 *	3. llr_maria_link_send() sends a batch of statements, and the link is QUERYING until the first
 *	   result begins.  It is FETCHING while a result has rows to read, and BETWEEN_RESULTS while
 *	   it waits for the next.  After the last result, or an error in a statement, it is IDLE again.
 *	4. BROKEN, from any state, if the connection fails or cannot be trusted.
 *	5. CLOSED again, from any state, by llr_maria_link_close().
 *
 * The busy states come last, for llr_maria_link_is_busy().
 */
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

/* What a connection must have.  Each includes the one before. */
typedef enum LlrMariaTls
{
	LLR_TLS_NONE,
	LLR_TLS_OFFERED, /* TLS if the server offers it, which its greeting will tell */
	LLR_TLS_ENCRYPTED,
	LLR_TLS_ISSUER, /* a trusted authority has signed the server's certificate */
	LLR_TLS_NAME    /* the certificate has the host's name */
} LlrMariaTls;

/* All zeroes is a closed link. */
typedef struct LlrMariaLink
{
	const LlrConnector *api;
	const LlrAddress *address;
	MYSQL *mysql;
	LlrMariaState state;
	int awaited; /* the MYSQL_WAIT_ flags of a call that is suspended, or 0 */
	LlrSilence silence;
	const char *batch; /* the statements under way */
	MYSQL_RES *cursor; /* the result whose rows are being fetched */

	MYSQL *lent; /* the handle that the application got last: see llr_maria_link_lend() */

	/* How the connection is made. */
	LlrMariaTls tls;
	bool connector_verifies; /* Connector/C also checks the certificate, by its own rules */
	const char *tls_fault;   /* why the server was refused before the login, or NULL */
	int64_t patience_ms;     /* how long each of the host's addresses is given; 0 is no limit */
	int64_t deadline_ms;     /* when the present one is given up */
	int64_t moved_ms;        /* when the last one was given up, or 0 */

	/* Set these before sending, to receive the rows one by one and not in "rows". */
	LlrRowReceiver receive_row;
	void *row_argument;

	/* What came of the last batch.  The server stops a batch at its first error. */
	int succeeded;     /* how many results have come without an error */
	PGresult *rows;    /* the last result that had columns, or NULL */
	bool warned;       /* one of the statements had a warning */
	bool unsafe_write; /* the server reported a write to a table without transactions */
	unsigned code;     /* the error's number, or 0 */
	char sqlstate[SQLSTATE_LENGTH + 1];
	char message[MYSQL_ERRMSG_SIZE];
} LlrMariaLink;

static inline bool
llr_maria_link_is_busy(const LlrMariaLink *link)
{
	return link->state >= LLR_MARIA_CONNECTING;
}

/* link_results.c */
extern void llr_maria_link_break(LlrMariaLink *link, const char *sqlstate, const char *message);
extern void llr_maria_link_fail(LlrMariaLink *link);
extern void llr_maria_link_begin_result(LlrMariaLink *link);
extern void llr_maria_link_fetched(LlrMariaLink *link, MYSQL_ROW row);

/* certificate.c */
extern const char *llr_certificate_fault(void *session, const char *host);

/* link_tls.c */
extern bool llr_maria_link_set_tls(LlrMariaLink *link);
extern const char *llr_maria_link_greeting_fault(LlrMariaLink *link);
extern const char *llr_maria_link_tls_fault(const LlrMariaLink *link);
extern void llr_maria_link_stop_blocking(const LlrMariaLink *link);

/* link_options.c */
extern bool llr_maria_link_set_options(LlrMariaLink *link);
extern void llr_maria_link_connected(LlrMariaLink *link);

/* link.c */
extern bool llr_connector_load(LlrConnector *api, LlrOther *other);
extern void llr_maria_link_connect(LlrMariaLink *link, const LlrConnector *api,
								   const LlrAddress *address, int64_t patience_ms);
extern void llr_maria_link_send(LlrMariaLink *link, const char *batch);
extern LlrWatch llr_maria_link_watch(const LlrMariaLink *link);
extern void llr_maria_link_step(LlrMariaLink *link);
extern bool llr_maria_link_is_ready(LlrMariaLink *link);
extern MYSQL *llr_maria_link_lend(LlrMariaLink *link);
extern void llr_maria_link_end_loan(LlrMariaLink *link);
extern void llr_maria_link_close(LlrMariaLink *link);
extern void llr_maria_link_disown(LlrMariaLink *link);

#endif
