/*
 * pg_exchange.h
 *	  What the files of the PostgreSQL kind share among themselves.
 *
 * The engine asks a node for one action at a time.  An action is a chain of exchanges, each of them
 * one round trip: LlrPgExchange.send puts a batch of statements on the node's link (pg_link.h), and
 * LlrPgExchange.done reads the results.
 *
 * The prototypes below are in order from the bottom up.  A file may call those listed before it,
 * and no others.  pg_node.c, which holds the kind's table of functions, comes after all of them.
 */
#ifndef LLR_PG_EXCHANGE_H
#define LLR_PG_EXCHANGE_H

#include <assert.h>

#include "postgres/pg_node.h"
#include "postgres/pg_role.h"

/*
 * Fixes search_path for the transaction.  It goes ahead of our own queries, or whoever owns the
 * database could define operators that they would run.
 */
#define LLR_SEARCH_PATH_SQL                                                                        \
	"SELECT pg_catalog.set_config('search_path', 'pg_catalog, pg_temp', true)"

/* Tells one database from another.  A standby has the same value as its primary. */
#define LLR_IDENTITY_SQL                                                                           \
	"(SELECT pg_catalog.concat(s.system_identifier, '/', d.oid)"                                   \
	" FROM pg_catalog.pg_control_system() s, pg_catalog.pg_database d"                             \
	" WHERE d.datname = pg_catalog.current_database())"

/*
 * Changes whenever the server restarts, after which it may reuse transaction ids.  The postmaster's
 * start time alone would miss the crash of a backend, but crash recovery resets the statistics.
 */
#define LLR_INCARNATION_SQL                                                                        \
	"pg_catalog.concat(EXTRACT(epoch FROM pg_catalog.pg_postmaster_start_time()), '/',"            \
	" EXTRACT(epoch FROM pg_catalog.pg_stat_get_bgwriter_stat_reset_time()))"

#define LLR_HAS_STANDBYS_SQL "pg_catalog.current_setting('synchronous_standby_names') <> ''"

/* Whether the current role or the session user may use the log; null without the extension. */
#define LLR_LOG_SQL                                                                                \
	"(SELECT pg_catalog.has_function_privilege(p.oid, 'EXECUTE')"                                  \
	" OR pg_catalog.has_function_privilege(session_user, p.oid, 'EXECUTE')"                        \
	" FROM pg_catalog.pg_proc p JOIN pg_catalog.pg_namespace n ON n.oid = p.pronamespace"          \
	" WHERE n.nspname = 'llr' AND p.proname = 'enlist' LIMIT 1)"

/* A custom setting that is "on" for as long as our transaction lasts: see pg_loan.c. */
#define LLR_MARKER "llr_client.transaction"

/* How many statements llr_pg_add_durability() appends. */
#define LLR_DURABILITY_STATEMENTS 2

/* One round trip. */
typedef struct LlrPgExchange
{
	const char *verb; /* "could not <verb> on node ..."; NULL gives the server's message alone */
	bool connects;    /* it may open a connection, unless a branch was open on the old one */

	/* Put a batch on the idle link, or else reply.  It runs again on a replaced connection. */
	void (*send)(LlrPgNode *pg);

	/* The whole batch has been answered, perhaps with an error.  Reply, or start an exchange. */
	void (*done)(LlrPgNode *pg);
} LlrPgExchange;

/* What the statements of LlrPgWork.sql will do, as far as their text shows. */
typedef struct LlrPgScan
{
	int count;
	LlrStatementKind first;  /* the kind of the first one */
	bool takes_snapshot;     /* the rest are true if they hold for any statement */
	bool snapshot_must_wait; /* SET TRANSACTION or LOCK, which must come before the snapshot */
	bool has_savepoints;
	bool may_have_run_utility;
	bool may_change_session; /* see LlrPgServer.is_private */
	bool resets_all;
} LlrPgScan;

/* pg_error.c: errors and notices */
extern bool llr_pg_failed(LlrPgNode *pg);
extern void llr_pg_explain_break(LlrPgNode *pg);
extern void llr_pg_receive_notice(void *argument, const PGresult *notice);
extern void llr_pg_explain_vote(LlrPgNode *pg);
extern void llr_pg_explain_log(LlrPgNode *pg);

/* pg_branch.c: the state of the branch */
extern void llr_pg_set_xact(LlrPgNode *pg, LlrRemoteXact xact);
extern void llr_pg_set_escape(LlrPgNode *pg, LlrEscape escape);
extern bool llr_pg_has_escaped(LlrPgNode *pg);
extern bool llr_pg_check_sound(LlrPgNode *pg);
extern bool llr_pg_check_usable(LlrPgNode *pg);

/* pg_identify.c: the first query on a connection */
extern bool llr_pg_is_unnamed(const LlrPgNode *pg);
extern void llr_pg_send_identify(LlrPgNode *pg);
extern void llr_pg_explain_identify(LlrPgNode *pg);
extern void llr_pg_note_log(LlrPgNode *pg, const char *usable);
extern void llr_pg_note_identity(LlrPgNode *pg, const PGresult *result);

/* pg_exchange.c: carrying an exchange through */
extern void llr_pg_disconnect(LlrPgNode *pg);
extern void llr_pg_exchange(LlrPgNode *pg, const LlrPgExchange *exchange);
extern void llr_pg_step(LlrNode *node);
extern void llr_pg_claim(LlrPgNode *pg);

/* pg_queue.c: building a batch */
extern LlrSplitter llr_pg_split(const LlrPgNode *pg, const char *sql);
extern void llr_pg_queue_sql(LlrPgNode *pg);
extern void llr_pg_queue_each(LlrPgNode *pg, const char *sql);
extern void llr_pg_queue_cached(LlrPgNode *pg, const char *sql, const LlrPgParams *params);
extern void llr_pg_send_sql(LlrPgNode *pg, LlrReply if_no_memory);
extern void llr_pg_add_durability(LlrPgNode *pg);

/* pg_setting_names.c and pg_settings.c come here, and are declared in pg_settings.h. */

/* pg_begin.c: BEGIN, and what we set for a branch */
extern void llr_pg_queue_begin(LlrPgNode *pg);
extern void llr_pg_queue_tag(LlrPgNode *pg);
extern void llr_pg_queue_after_reset(LlrPgNode *pg);

/* pg_scan.c: the statement scan */
extern bool llr_pg_scan_work(LlrPgNode *pg, LlrPgScan *scan);

/* pg_string.c: a string of the application's statements */
extern void llr_pg_queue_encoding(LlrPgNode *pg);
extern void llr_pg_queue_string(LlrPgNode *pg, int count);
extern void llr_pg_locate_failure(LlrPgNode *pg);

/* pg_savepoint.c: savepoints */
extern void llr_pg_queue_savepoints(LlrPgNode *pg, int count);

/* pg_probe.c: whether the branch wrote */
extern const char *llr_pg_probe_sql(const LlrPgNode *pg);
extern void llr_pg_note_probe(LlrPgNode *pg, const PGresult *result);
extern void llr_pg_probe(LlrPgNode *pg);

/* pg_work.c, pg_query.c and pg_loan.c come here, and are declared in pg_node.h. */

/* pg_commit.c: the protocol's actions up to the decision */
extern void llr_pg_enlist(LlrPgNode *pg);
extern void llr_pg_prepare(LlrPgNode *pg);
extern void llr_pg_decide(LlrPgNode *pg);

/* pg_finish.c: those that commit or roll back a branch */
extern void llr_pg_commit(LlrPgNode *pg);
extern void llr_pg_rollback(LlrPgNode *pg);
extern void llr_pg_finish_prepared(LlrPgNode *pg);

/* pg_inspect.c: those that ask what has happened */
extern void llr_pg_barrier(LlrPgNode *pg);
extern void llr_pg_confirm(LlrPgNode *pg);
extern void llr_pg_inquire(LlrPgNode *pg);
extern void llr_pg_list(LlrPgNode *pg);

#endif
