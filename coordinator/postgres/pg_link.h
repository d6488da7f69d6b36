/*
 * pg_link.h
 *	  A link: a libpq connection that never blocks.
 *
 * A link sends one batch of statements at a time, as a query string or as a pipeline, and keeps the
 * few results that are wanted.  It knows nothing of transactions, and each PostgreSQL node has one.
 * No function returns a failure.  The state becomes BROKEN instead, and the rest of the batch is
 * ignored, so that a sender need not check each call.
 */
#ifndef LLR_PG_LINK_H
#define LLR_PG_LINK_H

#include <libpq-fe.h>

#include "base/silence.h"
#include "engine/node.h"
#include "postgres/pg_hosts.h"

/* Each batch goes from IDLE through BUSY and ANSWERED.  Set it with llr_link_set_state(). */
typedef enum LlrLinkState
{
	LLR_LINK_CLOSED,
	LLR_LINK_CONNECTING,
	LLR_LINK_IDLE,
	LLR_LINK_BUSY,     /* a batch is being built, sent or answered */
	LLR_LINK_ANSWERED, /* all results are in, but a cancel request may still be on its way */
	LLR_LINK_BROKEN    /* the connection is kept only for its error message */
} LlrLinkState;

/* As PQsendQueryParams() takes them. */
typedef struct LlrPgParams
{
	int count;
	const Oid *types;
	const char *const *values;
	const int *lengths;
	const int *formats;
	int result_format;
} LlrPgParams;

#define LLR_MAX_NAMED 8

/* A named prepared statement of ours, which the server keeps parsed and planned. */
typedef struct LlrNamed
{
	uint64_t hash; /* of its text, which gives the name */
	int position;  /* in the batch that is to create it */
} LlrNamed;

/* Which server to look for. */
typedef enum LlrPgGoal
{
	LLR_GOAL_AS_GIVEN,           /* whichever libpq chooses */
	LLR_GOAL_PRIMARY_OR_STANDBY, /* the same, but a standby turns the goal into PRIMARY */
	LLR_GOAL_PRIMARY
} LlrPgGoal;

/* The search for a server: see pg_search.c.  It is kept until the link is closed. */
typedef struct LlrPgSearch
{
	const char *conninfo;
	PQconninfoOption *options; /* from llr_conninfo_resolve() */
	int64_t timeout_ms;        /* connect_timeout; 0 for none, and -1 for our default */
	LlrPgGoal goal;
	LlrPgHosts hosts;       /* those that libpq was last started with */
	bool has_dropped_hosts; /* so they are no longer those of "options" */
	LlrBuffer failures;     /* the messages that the link's PGconn lacks, each ending a line */
	PGconn *standby;        /* to be used if no primary is found */
	bool is_second_best;    /* none was, as "failures" tells, and the link has that standby */

	/* The address that libpq is trying. */
	const char *host; /* from PQhost(), and only ever compared as a pointer */
	char address[64];
	int addresses_tried; /* counting this one */
	int64_t tried_ms;
	int64_t default_timeout_ms;
} LlrPgSearch;

/* All zeroes is closed. */
typedef struct LlrPgLink
{
	PGconn *connection;
	LlrLinkState state;
	bool borrowed; /* the PGconn is somebody else's, and we never free it */
	short events;  /* what to poll its socket for */
	LlrPgSearch search;
	LlrSilence silence;
	bool cancelling;   /* a cancel request is under way */
	int cancel_socket; /* if so, this turns readable when the request is over */

	/* The first named_count exist.  Those up to naming_count will, if the batch gets that far. */
	LlrNamed named[LLR_MAX_NAMED];
	int named_count;
	int naming_count;

	/*
	 * The batch.  Its statements have positions from 0.  Once the batch has been started, the
	 * sender may set first_wanted, last_wanted, noted_at and the receiver; a position of -1 means
	 * none.
	 */
	bool pipelined;
	int sent;         /* how many have been queued in a pipeline */
	int answered;     /* how many have succeeded */
	int first_wanted; /* the statements that the batch is for, among those added around them */
	int last_wanted;
	int noted_at; /* one more statement whose result is needed */
	int syncs;    /* Sync messages that are yet to be answered */

	/* If set, this gets the rows from first_with_rows to last_wanted.  It may longjmp. */
	void (*receive_row)(void *argument, const PGresult *row);
	int first_with_rows;
	void *row_argument;

	/* The results, which last until the next batch unless they are taken.  Any may be NULL. */
	PGresult *row;     /* the last one that receive_row was given */
	PGresult *wanted;  /* of last_wanted */
	PGresult *noted;   /* of noted_at */
	PGresult *last;    /* of the last other statement that succeeded */
	PGresult *failure; /* the first error */
	int failed_at;     /* and its position */
} LlrPgLink;

/* pg_cancel.c */
extern int llr_pg_cancel_start(PGconn *connection);

/* pg_batch.c */
extern void llr_link_set_state(LlrPgLink *link, LlrLinkState state);
extern void llr_link_require(LlrPgLink *link, bool success);
extern PGresult *llr_link_take(PGresult **result);
extern const char *llr_pg_value(const PGresult *result, int column);
extern void llr_link_clear_batch(LlrPgLink *link);
extern void llr_link_send(LlrPgLink *link, const char *sql);
extern void llr_link_start_pipeline(LlrPgLink *link);
extern void llr_link_queue(LlrPgLink *link, const char *sql, const LlrPgParams *params);
extern void llr_link_queue_named(LlrPgLink *link, const char *sql, const LlrPgParams *params);
extern void llr_link_queue_describe(LlrPgLink *link, const char *sql, const LlrPgParams *params);
extern void llr_link_queue_sync(LlrPgLink *link);
extern void llr_link_send_pipeline(LlrPgLink *link);
extern void llr_link_skip_results(LlrPgLink *link);
extern void llr_link_receive(LlrPgLink *link);

/* pg_search.c */
extern void llr_search_start(LlrPgLink *link, const char *conninfo, bool takes_standby);
extern void llr_search_step(LlrPgLink *link, bool is_ready);
extern void llr_search_skip(LlrPgLink *link);
extern int64_t llr_search_deadline(const LlrPgSearch *search);
extern void llr_search_free(LlrPgSearch *search);
extern PQconninfoOption *llr_link_options(const LlrPgLink *link);

/* pg_link.c, which calls the three above */
extern void llr_link_attach(LlrPgLink *link, PGconn *connection);
extern void llr_link_detach(LlrPgLink *link);
extern void llr_link_close(LlrPgLink *link);
extern void llr_link_disown(LlrPgLink *link);
extern void llr_link_cancel(LlrPgLink *link);
extern void llr_link_step(LlrPgLink *link);
extern LlrWatch llr_link_watch(const LlrPgLink *link);
extern void llr_link_check(LlrPgLink *link);

#endif
