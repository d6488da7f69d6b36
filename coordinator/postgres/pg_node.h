/*
 * pg_node.h
 *	  PostgreSQL as a kind of node: the interface for the library and for a backend.
 *
 * A node needs no extension and no superuser, and a pooler may stand between us and its server.  In
 * this folder, "the caller" is the library or the backend that owns the node, and "the application"
 * is whoever wrote the SQL that the caller passes on.
 *
 * Nothing here waits for a server or raises an error.  A function named llr_pg_start_... makes an
 * idle node busy with an action, and the caller then waits for it as for any node
 * (engine/waiter.h).  The outcome is in node.reply and node.error.  pg_exchange.h has a map of the
 * files.
 */
#ifndef LLR_PG_NODE_H
#define LLR_PG_NODE_H

#include "postgres/pg_link.h"
#include "postgres/pg_statement.h"

typedef struct LlrPgNode LlrPgNode;

/* What the library or a backend does in its own way.  Either may be NULL; neither may longjmp. */
typedef struct LlrPgCaller
{
	/* Check a new connection before its first use.  To refuse it, set the node's error too. */
	bool (*admit)(LlrPgNode *pg);
	void (*notice)(LlrPgNode *pg, const PGresult *notice);
} LlrPgCaller;

/*
 * Which statements of LlrPgWork.sql are run.  A caller that must know the last statement's columns
 * before that statement runs sends the same work twice: with DESCRIBE_LAST, and then with RUN_LAST.
 */
typedef enum LlrPgExtent
{
	LLR_PG_RUN_ALL,
	LLR_PG_DESCRIBE_LAST, /* run all but the last, whose columns are then the result */
	LLR_PG_RUN_LAST
} LlrPgExtent;

/*
 * "Work" is a string of the application's SQL, with whatever the caller wants to run around it in
 * the same round trip.  The order is session_sql, the resets, before_sql, sql, check_sql and
 * after_sql, and any of them may be absent.  All pointers must stay valid until the node replies.
 */
typedef struct LlrPgWork
{
	const char *sql;           /* if NULL, the transaction and its savepoints are still opened */
	const LlrPgParams *params; /* if set, sql must be one statement */
	const char *session_sql;   /* puts the application's settings in force */
	const char *before_sql;
	const char *after_sql;
	const char *check_sql; /* one query, whose result is left in link.noted */

	/* If set, this gets the rows one by one.  It may longjmp, which leaves the node busy. */
	void (*receive_row)(void *argument, const PGresult *row);
	void *row_argument;
	LlrPgExtent extent;
	bool binary_rows;     /* get the last statement's rows in binary, whatever params says */
	bool last_rows_only;  /* receive_row gets only the last statement's rows */
	bool resets_all;      /* run RESET ALL on the application's behalf */
	bool resets_role;     /* likewise RESET SESSION AUTHORIZATION and RESET ROLE */
	bool uses_log;        /* sql calls the extension, so it may need another role: see pg_role.h */
	int savepoints;       /* how many the whole transaction has now */
	bool own_savepoints;  /* sql is allowed to use SAVEPOINT, RELEASE and ROLLBACK TO */
	bool avoids_snapshot; /* add no query that would give a borrowed connection a snapshot */
	bool may_lend;        /* the caller may call llr_pg_lend() in this transaction */
} LlrPgWork;

/* Whether the node can be the last resource. */
typedef enum LlrPgLog
{
	LLR_PG_LOG_ABSENT,    /* it lacks the extension, or is not configured as a last resource */
	LLR_PG_LOG_FORBIDDEN, /* our role may not call llr.enlist() */
	LLR_PG_LOG_USABLE
} LlrPgLog;

/* The time-outs that we may shorten, and never lengthen. */
typedef enum LlrPgTimeout
{
	LLR_PG_LOCK_TIMEOUT,
	LLR_PG_STATEMENT_TIMEOUT,
	LLR_PG_IDLE_TIMEOUT, /* idle_in_transaction_session_timeout */
	LLR_PG_TIMEOUTS
} LlrPgTimeout;

/*
 * What we know of the server and of our session on it, mostly from pg_identify.c.  It is zeroed
 * for each new connection.
 */
typedef struct LlrPgServer
{
	uint64_t identity;    /* hash of LLR_IDENTITY_SQL, or 0 if the server is yet to be identified */
	uint64_t incarnation; /* hash of LLR_INCARNATION_SQL */
	LlrPgLog log;
	uint32_t next_xid;       /* we have not seen the functions made by this or later transactions */
	int pid;                 /* of the backend that answered, even behind a pooler */
	bool pooled;             /* a pooler stands in between */
	bool remote_apply;       /* synchronous_commit is remote_apply, which we must not lower */
	bool has_foreign_tables; /* as of the last probe */
	bool is_superuser;       /* the role that logged in is one */

	/*
	 * A session is private while nobody else can have changed it: no pooler stands in between, it
	 * is not borrowed, and the application has had no chance to alter it.  Only then do we rely on
	 * what we have left in it, which is lock_timeout and our prepared statements.
	 */
	bool is_private;
	int64_t own_timeout_ms[LLR_PG_TIMEOUTS]; /* the session's, before we changed any */
	int64_t lock_timeout_ms;                 /* that we have set for the session, or 0 */
	uint64_t tag;                            /* the node's tag when the server was identified */
	bool holds_tag;                          /* the session holds the advisory lock for that tag */
} LlrPgServer;

/* What the application has set on the node.  It outlasts the connection: see pg_settings.c. */
typedef struct LlrPgSettings
{
	LlrBuffer names;  /* of the custom settings that its SQL has named, each followed by a comma */
	LlrBuffer values; /* its session's settings at the last commit (LLR_PACK_SQL), or empty */
	int64_t timeout_ms[LLR_PG_TIMEOUTS]; /* the time-outs among those values; -1 for the others */

	/* These only go from false to true, until the settings are forgotten. */
	bool ever_set;     /* it may have set something for the session */
	bool names_role;   /* it may have changed the role */
	bool names_styles; /* it may have changed how values are printed, as DateStyle does */

	bool are_due;     /* the session is new, and has yet to be given the values */
	bool are_unknown; /* the values could not be read after the last commit that changed them */
} LlrPgSettings;

/* Whether the node has a transaction open for us.  Set it with llr_pg_set_xact(). */
typedef enum LlrRemoteXact
{
	LLR_REMOTE_XACT_NONE,     /* not begun, or else prepared or over */
	LLR_REMOTE_XACT_STARTING, /* BEGIN is in the batch under way */
	LLR_REMOTE_XACT_OPEN      /* it stays so if the connection is lost, so that the loss is seen */
} LlrRemoteXact;

/*
 * Whether the application has ended our transaction by itself, which it can do on a connection that
 * it was lent (see pg_loan.c).  Set it with llr_pg_set_escape().
 */
typedef enum LlrEscape
{
	LLR_ESCAPE_NONE,
	LLR_ESCAPE_SUSPECTED, /* it ran ROLLBACK, perhaps only to a savepoint; PROBE will tell */
	LLR_ESCAPE_CERTAIN    /* final */
} LlrEscape;

/* The node's part in the current transaction.  All zeroes is none. */
typedef struct LlrPgBranch
{
	LlrRemoteXact xact;
	bool has_snapshot;         /* so a query of ours can no longer take it too early */
	bool may_have_run_utility; /* it has been lent, or has run LOCK or an LLR_STATEMENT_OTHER */
	bool has_own_savepoints;   /* made by the application's SQL */
	bool may_yield;            /* set by the caller: see "On a hot row" in docs/protocol.md */
	bool sets_session;         /* the application may have changed a setting for the session */
	bool was_reset;            /* RESET ALL has run in it */
	bool was_prepared;         /* or may have been, so its SETs stay even if it rolls back */
	bool vote_answered;        /* PREPARE has succeeded or failed, so it cannot land later */
	bool just_probed;          /* in the round before the vote, which need not ask again */
	bool is_tagged;            /* it holds the tag's lock for this transaction alone */
	int savepoints;            /* how many of the whole transaction's savepoints exist here */
	int release_from;          /* a savepoint that is over and has yet to be released here, or 0 */

	/* See pg_loan.c. */
	bool marked; /* LLR_MARKER has been set */
	bool lent;   /* the application has been given the connection */
	LlrEscape escape;
} LlrPgBranch;

/* Whose turn it is on the link.  Only pg_exchange.c sets it. */
typedef enum LlrPgStage
{
	LLR_PG_READY,      /* the exchange's, if one is under way */
	LLR_PG_CONNECTING, /* the exchange waits for a new connection */
	LLR_PG_IDENTIFYING /* the exchange waits for the query of pg_identify.c */
} LlrPgStage;

/*
 * The life cycle of a node is:
 *
 * 1. llr_pg_init() names it.  It has no connection yet.
 *
 * 2. llr_pg_join() makes it a participant in a transaction.  That sends nothing.
 *
 * 3. Its first work connects and identifies the server, unless a connection has been kept.  BEGIN
 * travels with the first statement: branch.xact is STARTING until that batch has been answered, and
 * then OPEN.  From there on a lost connection is not replaced, because the work is lost with it.  A
 * backend may instead borrow postgres_fdw's connection, whose transaction is OPEN already.
 *
 * 4. The protocol's actions end the branch, and branch.xact is NONE again after PREPARE, COMMIT or
 * ROLLBACK.  A prepared branch needs no particular connection, so it can be finished on a new one.
 *
 * 5. llr_pg_end_settings() reads or undoes what the application has set, and llr_pg_leave() forgets
 * the branch.  The connection is kept, and the next transaction starts at step 2.
 *
 * 6. llr_pg_free() disconnects, and frees what the node holds.
 *
 * Recovery's actions and llr's own queries need no transaction, and can run any time after step 1
 * when the node has no branch open.
 */
struct LlrPgNode
{
	LlrNode node; /* first, so that either can be cast to the other */

	/* Set by the caller. */
	const LlrPgCaller *caller;
	void *owner; /* for the caller's own use */
	const char *conninfo;
	uint64_t tag; /* shows the deadlock detector whom a backend works for (tag.h); 0 for none */
	const char *begin_sql;
	int64_t timeout_ms[LLR_PG_TIMEOUTS]; /* upper limits; 0 leaves the server its own */
	const char *encoding;    /* if set, the application cannot change client_encoding from this */
	bool keeps_default_role; /* our own queries do not change to the role that logged in */

	LlrPgLink link;
	LlrPgServer server;
	LlrPgSettings settings;

	/* What pg_identify.c finds out about settings.  Each name is followed by a comma. */
	LlrBuffer setters;            /* the node's functions that may set something for the session */
	LlrBuffer named_by_functions; /* the custom settings that any of its functions set */
	LlrBuffer poolers_values;     /* what a pooler sets in each session for us (LLR_PACK_SQL) */

	PGconn *closed_loan; /* closed, but the application may hold it until llr_pg_leave() */

	LlrPgBranch branch;
	LlrError failure;    /* the error that made the branch fail, to be repeated at its next use */
	bool holds_backend;  /* an empty transaction keeps the pooler from taking our backend away */
	bool avoids_named;   /* one of our prepared statements has gone astray, so we use no more */
	bool as_owner;       /* to finish the prepared branch, switch to the role that owns it */
	bool has_event_proc; /* pg_loan.c has registered its callback on this connection */

	/* The exchange under way: see pg_exchange.c. */
	const struct LlrPgExchange *exchange;
	LlrPgStage stage;
	bool probing;       /* the batch ends with the question whether the branch wrote */
	bool reused;        /* the connection is older than the exchange */
	bool is_repeatable; /* the batch is a query of ours, which may be sent again */
	bool unreplicated;  /* the server warned that it gave up waiting for its standbys */
	LlrPgWork work;
	LlrSplitter splitter; /* at the start of work.sql, with the settings under which it was split */
	LlrBuffer sql;        /* scratch space for building statements */
	PGresult *result;     /* of work or a query, or the server's error; see llr_link_take() */
};

/* Whether BEGIN has been sent, and the transaction is not known to be over. */
static inline bool
llr_pg_has_begun(const LlrPgNode *pg)
{
	return pg->branch.xact != LLR_REMOTE_XACT_NONE;
}

/* pg_error.c */
extern void llr_pg_explain(const LlrPgNode *pg, const char *verb, const PGresult *result,
						   LlrError *error);
extern void llr_pg_explain_standby(const LlrPgNode *pg, LlrError *error);
extern void llr_pg_explain_link(const LlrPgNode *pg, LlrError *error);

/* pg_branch.c */
extern bool llr_pg_is_sound(LlrPgNode *pg);

/* pg_begin.c */
extern int64_t llr_pg_timeout_ms(const LlrPgNode *pg, LlrPgTimeout which);

/* pg_savepoint.c */
extern void llr_pg_release(LlrPgNode *pg, int savepoint);
extern void llr_pg_start_undo(LlrPgNode *pg, int savepoint);

/* pg_work.c */
extern void llr_pg_start_work(LlrPgNode *pg, const LlrPgWork *work);

/* pg_query.c */
extern void llr_pg_start_query(LlrPgNode *pg, const char *sql, const LlrPgParams *params);
extern void llr_pg_start_nondurable_query(LlrPgNode *pg, const char *sql,
										  const LlrPgParams *params);
extern void llr_pg_start_discard(LlrPgNode *pg, const char *after_sql);

/* pg_loan.c */
extern PGconn *llr_pg_lend(LlrPgNode *pg);
extern void llr_pg_start_reclaim(LlrPgNode *pg);

/* pg_node.c */
extern bool llr_node_is_pg(const LlrNode *node);
extern void llr_pg_init(LlrPgNode *pg, const char *name, const char *conninfo,
						const LlrPgCaller *caller, void *owner);
extern void llr_pg_free(LlrPgNode *pg);
extern void llr_pg_join(LlrPgNode *pg, LlrCommit *commit, const char *begin_sql);
extern void llr_pg_leave(LlrPgNode *pg);
extern PQnoticeReceiver llr_pg_borrow_idle(LlrPgNode *pg, PGconn *connection);
extern PQnoticeReceiver llr_pg_borrow(LlrPgNode *pg, PGconn *connection);
extern bool llr_pg_give_back(LlrPgNode *pg);
extern void llr_pg_forget_server(LlrPgNode *pg);

#endif
