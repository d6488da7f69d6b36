/*
 * pg_link.h
 *	  A libpq connection that never blocks: it sends one batch of statements, and gathers the
 *	  results.
 */
#ifndef LLR_PG_LINK_H
#define LLR_PG_LINK_H

#include <libpq-fe.h>

#include "engine/node.h"

typedef enum LlrLinkState
{
	LLR_LINK_CLOSED,
	LLR_LINK_CONNECTING,
	LLR_LINK_IDLE,
	LLR_LINK_BUSY,
	LLR_LINK_ANSWERED,
	LLR_LINK_BROKEN /* kept only for its error message */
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

/* A statement that the server keeps parsed and planned. */
typedef struct LlrNamed
{
	uint64_t hash; /* of its text, which gives the name */
	int position;  /* in the batch that is to create it */
} LlrNamed;

/* All zeroes is closed. */
typedef struct LlrPgLink
{
	PGconn *connection;
	LlrLinkState state;
	bool borrowed;
	short events;
	int64_t connect_deadline_ms;
	bool timed_out;
	bool cancelling;
	int cancel_socket;

	/* The first named_count exist.  Those up to naming_count will, if the batch gets that far. */
	LlrNamed named[LLR_MAX_NAMED];
	int named_count;
	int naming_count;

	/* The batch.  Its statements count from 0. */
	bool pipelined;
	int sent;
	int answered;
	int first_wanted; /* the caller's own statements, among ours */
	int last_wanted;
	int noted_at; /* one more statement whose result is needed */
	int syncs;    /* that are yet to be answered */

	/* If set, this gets the rows from first_with_rows to last_wanted.  It may jump. */
	void (*receive_row)(void *argument, const PGresult *row);
	int first_with_rows;
	void *row_argument;

	/* Its results, which last until the next batch unless they are taken. */
	PGresult *row;
	PGresult *wanted;  /* of last_wanted */
	PGresult *noted;   /* of noted_at */
	PGresult *last;    /* of the last other statement that succeeded */
	PGresult *failure; /* the first error */
	int failed_at;
} LlrPgLink;

extern int llr_pg_cancel_start(PGconn *connection);

extern void llr_link_set_state(LlrPgLink *link, LlrLinkState state);
extern void llr_link_clear_batch(LlrPgLink *link);
extern void llr_link_require(LlrPgLink *link, bool success);
extern void llr_link_receive(LlrPgLink *link);

/* A value of the first row; "" if there is none. */
extern const char *llr_pg_value(const PGresult *result, int column);

extern void llr_link_connect(LlrPgLink *link, const char *conninfo);

/* Borrow an idle connection, or give it back in blocking mode.  Closing it only hangs up. */
extern void llr_link_attach(LlrPgLink *link, PGconn *connection);
extern void llr_link_detach(LlrPgLink *link);

/* Send a batch as one query string. */
extern void llr_link_send(LlrPgLink *link, const char *sql);

/* Or as a pipeline, in which the server takes exactly one statement for each that is queued. */
extern void llr_link_start_pipeline(LlrPgLink *link);
extern void llr_link_queue(LlrPgLink *link, const char *sql, const LlrPgParams *params);
extern void llr_link_send_pipeline(LlrPgLink *link);

/* What is queued after this runs even if something before it has failed. */
extern void llr_link_queue_sync(LlrPgLink *link);

/* Have a statement parsed and not run.  It takes two places, and the second has its columns. */
extern void llr_link_queue_describe(LlrPgLink *link, const char *sql, const LlrPgParams *params);

/* Queue a statement that the server is to keep.  Its first use takes two places in the batch. */
extern void llr_link_queue_named(LlrPgLink *link, const char *sql, const LlrPgParams *params);

/* Wait for, and throw away, the results of a query that somebody else sent. */
extern void llr_link_drain(LlrPgLink *link);

/* Move on, when the watch says so, until the state is IDLE or BROKEN. */
extern LlrWatch llr_link_watch(const LlrPgLink *link);
extern void llr_link_step(LlrPgLink *link);

/* Notice, without asking, that the server has hung up on an idle link. */
extern void llr_link_check(LlrPgLink *link);

extern void llr_link_cancel(LlrPgLink *link);

/* The caller then owns the result. */
extern PGresult *llr_link_take(PGresult **result);

extern void llr_link_close(LlrPgLink *link);

/* Close a link that was inherited through fork(), without a word to the server. */
extern void llr_link_disown(LlrPgLink *link);

#endif
