/*
 * pg_exchange.h
 *	  What the files of the PostgreSQL kind share.  An action is a chain of exchanges, each of them
 *	  one round trip.
 */
#ifndef LLR_PG_EXCHANGE_H
#define LLR_PG_EXCHANGE_H

#include <assert.h>

#include "postgres/pg_node.h"
#include "postgres/pg_role.h"

/* Ahead of our own questions, or whoever owns a database could define operators for them. */
#define LLR_PIN_SQL "SELECT pg_catalog.set_config('search_path', 'pg_catalog, pg_temp', true)"

#define LLR_IDENTITY_SQL                                                                           \
	"(SELECT pg_catalog.concat(s.system_identifier, '/', d.oid)"                                   \
	" FROM pg_catalog.pg_control_system() s, pg_catalog.pg_database d"                             \
	" WHERE d.datname = pg_catalog.current_database())"

/* The start time survives a backend's crash, but crash recovery resets the statistics. */
#define LLR_INCARNATION_SQL                                                                        \
	"pg_catalog.concat(EXTRACT(epoch FROM pg_catalog.pg_postmaster_start_time()), '/',"            \
	" EXTRACT(epoch FROM pg_catalog.pg_stat_get_bgwriter_stat_reset_time()))"

#define LLR_HAS_STANDBYS_SQL "pg_catalog.current_setting('synchronous_standby_names') <> ''"

#define LLR_LOG_SQL                                                                                \
	"(SELECT pg_catalog.has_function_privilege(p.oid, 'EXECUTE')"                                  \
	" OR pg_catalog.has_function_privilege(session_user, p.oid, 'EXECUTE')"                        \
	" FROM pg_catalog.pg_proc p JOIN pg_catalog.pg_namespace n ON n.oid = p.pronamespace"          \
	" WHERE n.nspname = 'llr' AND p.proname = 'enlist' LIMIT 1)"

#define LLR_MARKER "llr_client.transaction"

typedef struct LlrPgExchange
{
	const char *verb; /* "could not <verb> on node ..."; NULL for the application's own errors */
	bool connects;    /* a new connection will do, unless a branch was open on the old one */

	/* Put a batch on the link, or else reply. */
	void (*send)(LlrPgNode *pg);

	/* The server has answered all of it: reply, or go on to another exchange. */
	void (*done)(LlrPgNode *pg);
} LlrPgExchange;

/* pg_exchange.c and pg_queue.c */
extern void llr_pg_step(LlrNode *node);
extern void llr_pg_receive_notice(void *argument, const PGresult *notice);
extern void llr_pg_exchange(LlrPgNode *pg, const LlrPgExchange *exchange);
extern void llr_pg_disconnect(LlrPgNode *pg);

/* Send pg->sql as a query string, or reply NO if it could not be built. */
extern void llr_pg_send_sql(LlrPgNode *pg, LlrReply if_no_memory);

/* Append the settings under which a commit or a vote is durable, or else warns that it is not. */
extern void llr_pg_add_durability(LlrPgNode *pg);

typedef struct LlrPgScan
{
	int count;
	LlrStatementKind first;
	bool takes_snapshot;
	bool snapshot_must_wait; /* for SET TRANSACTION or LOCK */
	bool has_savepoints;
	bool may_lock_catalogs;
	bool may_change_session;
	bool resets_all;
} LlrPgScan;

/* Fill in a scan that is all zeroes, from pg->work.  If that may not be sent, the node's error says
 * why. */
extern bool llr_pg_scan_work(LlrPgNode *pg, LlrPgScan *scan);

/* pg_error.c */
extern void llr_pg_explain_break(LlrPgNode *pg);
extern void llr_pg_explain_vote(LlrPgNode *pg);
extern void llr_pg_explain_log(LlrPgNode *pg);

/* If the batch had an error, make it the node's, and return true. */
extern bool llr_pg_failed(LlrPgNode *pg);

/* pg_identify.c, pg_queue.c and pg_begin.c */
extern bool llr_pg_is_unnamed(const LlrPgNode *pg);
extern void llr_pg_send_identify(LlrPgNode *pg);
extern void llr_pg_note_identity(LlrPgNode *pg, const PGresult *result);
extern void llr_pg_note_log(LlrPgNode *pg, const char *usable);
extern LlrSplitter llr_pg_split(const LlrPgNode *pg, const char *sql);
extern void llr_pg_queue_begin(LlrPgNode *pg);

/* Tag the branch with a lock, if neither its session nor its name has the tag.  Takes a snapshot.
 */
extern void llr_pg_queue_tag(LlrPgNode *pg);

/* After RESET ALL, set again what we had set for the branch. */
extern void llr_pg_queue_after_reset(LlrPgNode *pg);

/* Queue pg->sql; or each statement of a string, which uses pg->sql. */
extern void llr_pg_queue_sql(LlrPgNode *pg);
extern void llr_pg_queue_each(LlrPgNode *pg, const char *sql);

/* Queue a statement of ours that comes up in transaction after transaction. */
extern void llr_pg_queue_cached(LlrPgNode *pg, const char *sql, const LlrPgParams *params);

/* pg_work.c: mark the node busy with work or a query, and drop the last one's result. */
extern void llr_pg_claim(LlrPgNode *pg);

/* As llr_pg_is_sound(), but it also replies for a branch that cannot go on. */
extern bool llr_pg_check_sound(LlrPgNode *pg);

/* The same, except that a branch which has merely failed can still roll back to a savepoint. */
extern bool llr_pg_check_usable(LlrPgNode *pg);

/* pg_string.c: queue the work's SQL, which has so many statements; and SET for the host's encoding.
 */
extern void llr_pg_queue_string(LlrPgNode *pg, int count);
extern void llr_pg_queue_encoding(LlrPgNode *pg);

/* One of those statements has failed.  Add to the node's error where in the string that was. */
extern void llr_pg_locate_failure(LlrPgNode *pg);

/* pg_savepoint.c: bring the node's savepoints up to so many. */
extern void llr_pg_queue_savepoints(LlrPgNode *pg, int count);

/* pg_probe.c: the question that follows a statement, and its answer. */
extern const char *llr_pg_probe_sql(const LlrPgNode *pg);
extern void llr_pg_note_probe(LlrPgNode *pg, const PGresult *result);

/* pg_branch.c */
extern void llr_pg_set_xact(LlrPgNode *pg, LlrRemoteXact xact);
extern void llr_pg_set_escape(LlrPgNode *pg, LlrEscape escape);
extern bool llr_pg_has_escaped(LlrPgNode *pg);

/* pg_probe.c, pg_commit.c, pg_finish.c and pg_inspect.c: the protocol's actions */
extern void llr_pg_probe(LlrPgNode *pg);
extern void llr_pg_enlist(LlrPgNode *pg);
extern void llr_pg_prepare(LlrPgNode *pg);
extern void llr_pg_decide(LlrPgNode *pg);
extern void llr_pg_commit(LlrPgNode *pg);
extern void llr_pg_rollback(LlrPgNode *pg);
extern void llr_pg_finish_prepared(LlrPgNode *pg);
extern void llr_pg_inquire(LlrPgNode *pg);
extern void llr_pg_confirm(LlrPgNode *pg);
extern void llr_pg_list(LlrPgNode *pg);
extern void llr_pg_barrier(LlrPgNode *pg);

#endif
