/*
 * pg_node.h
 *	  PostgreSQL as a kind of node.  It needs no extension and no superuser, and a pooler may stand
 *	  in between: see pg_session.c.
 */
#ifndef LLR_PG_NODE_H
#define LLR_PG_NODE_H

#include "postgres/pg_link.h"
#include "postgres/pg_statement.h"

typedef struct LlrPgNode LlrPgNode;

/* What the library or a backend does in its own way.  Any may be NULL, and none may jump out. */
typedef struct LlrPgCaller
{
	/* Vet a new connection before it is used.  To refuse it, set the node's error. */
	bool (*admit)(LlrPgNode *pg);
	void (*notice)(LlrPgNode *pg, const PGresult *notice);
} LlrPgCaller;

/* Which of the statements in a piece of work are run. */
typedef enum LlrPgExtent
{
	LLR_PG_RUN_ALL,
	LLR_PG_DESCRIBE_LAST, /* run all but the last, whose columns are then the result */
	LLR_PG_RUN_LAST
} LlrPgExtent;

/* The application's statements.  Everything here must last until the node has replied. */
typedef struct LlrPgWork
{
	const char *sql;           /* NULL only brings the transaction and its savepoints up to date */
	const LlrPgParams *params; /* if set, sql is one statement */
	const char *session_sql;   /* the host's, to put the application's settings in force */
	const char *before_sql;    /* statements of the host's own around it, if any */
	const char *after_sql;
	const char *check_sql; /* a query of the host's ahead of after_sql; its result is link.noted */
	void (*receive_row)(void *argument, const PGresult *row);
	void *row_argument;
	LlrPgExtent extent;
	bool binary_rows;    /* from the last statement, if params does not say */
	bool last_rows_only; /* receive_row gets none of the earlier statements' */
	bool resets_all;     /* do so for the application, ahead of sql */
	bool resets_role;    /* likewise */
	bool uses_log;       /* sql calls the extension, which the current role may have no right to */
	int savepoints;      /* how many the whole transaction has now */
	bool own_savepoints; /* sql may have savepoints of its own */
	bool keeps_quiet; /* sql takes no snapshot, and a borrowed connection is not to get one yet */
	bool may_lend;    /* the host may call llr_pg_lend() in this transaction */
} LlrPgWork;

typedef enum LlrPgLog
{
	LLR_PG_LOG_ABSENT,
	LLR_PG_LOG_FORBIDDEN,
	LLR_PG_LOG_USABLE
} LlrPgLog;

/* The time-outs that we may shorten, and never lengthen. */
typedef enum LlrPgTimeout
{
	LLR_PG_LOCK_TIMEOUT,
	LLR_PG_STATEMENT_TIMEOUT,
	LLR_PG_IDLE_TIMEOUT,
	LLR_PG_TIMEOUTS
} LlrPgTimeout;

/* What the server said of itself when we connected. */
typedef struct LlrPgServer
{
	uint64_t identity;
	uint64_t incarnation;
	LlrPgLog log;
	uint32_t next_xid; /* functions from this transaction on are new to us */
	int pid;
	bool pooled;
	bool remote_apply;       /* synchronous_commit asks for more than we do */
	bool has_foreign_tables; /* at the last probe */

	bool is_superuser; /* the role that we logged in as */

	/* See pg_session.c. */
	bool is_private;
	int64_t own_timeout_ms[LLR_PG_TIMEOUTS];
	int64_t lock_timeout_ms; /* or 0, if we gave the session none */
	uint64_t tag;            /* that the greeting was for */
	bool holds_tag;          /* as an advisory lock of the session */
} LlrPgServer;

/* What the application has set on the node.  It outlasts the connection: see pg_settings.c. */
typedef struct LlrPgSettings
{
	LlrBuffer names;  /* of the custom settings that its SQL has named, each followed by a comma */
	LlrBuffer values; /* those set for the session, as of the last commit; empty if none */
	int64_t timeout_ms[LLR_PG_TIMEOUTS]; /* among those values; -1 if it is not */
	bool ever_set;                       /* it has set something for the session */
	bool names_role;                     /* so it may have changed the role */
	bool names_styles;                   /* or how values are spelt */
	bool are_due;                        /* the session does not have those values */
	bool are_unknown; /* the connection broke before it could be asked for them */
} LlrPgSettings;

typedef enum LlrRemoteXact
{
	LLR_REMOTE_XACT_NONE,
	LLR_REMOTE_XACT_STARTING,
	LLR_REMOTE_XACT_OPEN
} LlrRemoteXact;

typedef enum LlrEscape
{
	LLR_ESCAPE_NONE,
	LLR_ESCAPE_SUSPECTED,
	LLR_ESCAPE_CERTAIN
} LlrEscape;

typedef enum LlrPgStage
{
	LLR_PG_READY,
	LLR_PG_CONNECTING,
	LLR_PG_IDENTIFYING
} LlrPgStage;

/* The transaction on the node.  All zeroes is none. */
typedef struct LlrPgBranch
{
	LlrRemoteXact xact;
	bool has_snapshot;
	bool may_lock_catalogs;
	bool has_own_savepoints; /* made by the application's SQL */
	bool may_yield;          /* set by the host, for a last resource: see src/yield.c */
	bool sets_session;       /* the application may have changed a setting for the session */
	bool was_reset;          /* by RESET ALL */
	bool was_prepared;       /* or may have been, so its SETs hold whatever comes next */
	bool vote_answered;      /* so a PREPARE cannot be on its way any more */
	bool just_probed;        /* in the round before the vote */
	bool is_tagged;          /* for the transaction alone */
	int savepoints;          /* how many of the whole transaction's exist here */
	int release_from;        /* this one is over, and is still to be released here; or 0 */

	/* See pg_loan.c. */
	bool marked;
	bool lent;
	LlrEscape escape;
} LlrPgBranch;

struct LlrPgNode
{
	LlrNode node;
	const LlrPgCaller *caller;
	void *owner; /* the host's */
	const char *conninfo;
	uint64_t tag; /* see tag.h; 0 for none */
	const char *begin_sql;
	int64_t timeout_ms[LLR_PG_TIMEOUTS]; /* 0 leaves the server its own */
	const char *encoding;    /* if set, the application cannot change client_encoding from this */
	bool keeps_default_role; /* our own queries do not change to the role that we logged in as */

	LlrPgLink link;
	LlrPgServer server;
	LlrPgSettings settings;

	/* From the greeting, for pg_settings.c.  Each name is followed by a comma. */
	LlrBuffer setters;            /* the node's functions that may set something for the session */
	LlrBuffer named_by_functions; /* the custom settings that any of its functions set */
	LlrBuffer poolers_values;     /* what a pooler sets in each session on our behalf, packed */

	LlrPgBranch branch;
	LlrError failure;    /* the error that spoilt the branch */
	bool holds_backend;  /* an empty transaction keeps the pooler from taking the server away */
	bool avoids_named;   /* the server and we have disagreed on a named statement */
	bool as_owner;       /* a prepared branch has to be finished as the role that owns it */
	bool has_event_proc; /* by pg_loan.c */

	/* The exchange under way. */
	const struct LlrPgExchange *exchange;
	LlrPgStage stage;
	bool probing; /* the batch ends with the question whether the branch wrote */
	bool reused;  /* the connection is older than the exchange */
	bool is_repeatable;
	bool unreplicated; /* the server warned that it gave up waiting for its standbys */
	LlrPgWork work;
	LlrSplitter splitter; /* as it was when the work was sent */
	LlrBuffer sql;
	PGresult *result; /* of work or a query, the server's error included; see llr_link_take() */
};

/* Whether BEGIN has been sent, and the transaction is not known to be over. */
static inline bool
llr_pg_has_begun(const LlrPgNode *pg)
{
	return pg->branch.xact != LLR_REMOTE_XACT_NONE;
}

extern bool llr_node_is_pg(const LlrNode *node);

/* The node starts as all zeroes.  The strings stay the caller's. */
extern void llr_pg_init(LlrPgNode *pg, const char *name, const char *conninfo,
						const LlrPgCaller *caller, void *owner);
extern void llr_pg_free(LlrPgNode *pg);

/* Take part in a transaction, on an idle node; and let go of it once the machine is DONE. */
extern void llr_pg_join(LlrPgNode *pg, LlrCommit *commit, const char *begin_sql);
extern void llr_pg_leave(LlrPgNode *pg);

/* These start an action on an idle node.  "undo" rolls back to a savepoint, and releases it. */
extern void llr_pg_start_work(LlrPgNode *pg, const LlrPgWork *work);
extern void llr_pg_start_undo(LlrPgNode *pg, int savepoint);

/* A savepoint of the whole transaction is over, and so are those after it.  Sends nothing. */
extern void llr_pg_release(LlrPgNode *pg, int savepoint);

/* One statement outside any transaction.  A crash may undo a chore, which waits for no standby. */
extern void llr_pg_start_query(LlrPgNode *pg, const char *sql, const LlrPgParams *params);
extern void llr_pg_start_chore(LlrPgNode *pg, const char *sql, const LlrPgParams *params);

/* DISCARD ALL, and then some statements of the host's, if any.  A failure disconnects. */
extern void llr_pg_start_discard(LlrPgNode *pg, const char *after_sql);

/* The time-out that the branch is to have: the stricter of ours and the server's, or 0 for none. */
extern int64_t llr_pg_timeout_ms(const LlrPgNode *pg, LlrPgTimeout which);

/* Put a server's error or notice in our words.  The verb, which may be NULL, says what failed. */
extern void llr_pg_explain(const LlrPgNode *pg, const char *verb, const PGresult *result,
						   LlrError *error);

/* Whether the branch can go on; if not, the node's error says why. */
extern bool llr_pg_is_sound(LlrPgNode *pg);

/*
 * Carry on a transaction that somebody else has begun on a connection of theirs; returns its notice
 * receiver, which they must restore.  We never free it: giving it back tells whether it is intact.
 */
extern PQnoticeReceiver llr_pg_borrow(LlrPgNode *pg, PGconn *connection);
extern bool llr_pg_give_back(LlrPgNode *pg);

/* The same for a connection that has no transaction. */
extern PQnoticeReceiver llr_pg_borrow_idle(LlrPgNode *pg, PGconn *connection);

/* Disconnect, and have the next connection say who it is even if it is a borrowed one. */
extern void llr_pg_forget_server(LlrPgNode *pg);

/* Hand the connection to the application, after work with no SQL has brought it up to date. */
extern PGconn *llr_pg_lend(LlrPgNode *pg);

/* Stop whatever the application has left running on it.  Starts an action, as work does. */
extern void llr_pg_start_reclaim(LlrPgNode *pg);

#endif
