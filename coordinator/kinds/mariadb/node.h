/*
 * node.h
 *	  What the files of the MariaDB kind share.  An action is a chain of exchanges, each of them one
 *	  batch of statements and one round trip.
 */
#ifndef LLR_MARIADB_NODE_H
#define LLR_MARIADB_NODE_H

#include "kinds/mariadb/link.h"

#define LLR_QUALIFIER_SIZE 17
#define LLR_MARIA_STATE_RETRY "40001"

/* The columns are the three parts of the identity, how the two logs are flushed, and the size
 * from which the server refuses a packet. */
#define LLR_MARIA_IDENTITY_SQL                                                                     \
	"SELECT id, @@server_id, DATABASE(), @@innodb_flush_log_at_trx_commit,"                        \
	" IF(@@log_bin, @@sync_binlog, 1), GREATEST(@@max_allowed_packet, @@net_buffer_length)"        \
	" FROM llr_identity LIMIT 1"

typedef struct LlrMaria LlrMaria;
typedef void (*LlrMariaStep)(LlrMaria *maria);

typedef enum LlrMariaStage
{
	LLR_MARIA_UNIDENTIFIED,
	LLR_MARIA_FREE,
	LLR_MARIA_ATTACHED
} LlrMariaStage;

typedef enum LlrMariaKill
{
	LLR_KILL_NONE,
	LLR_KILL_CONNECTING,
	LLR_KILL_IDENTIFYING,
	LLR_KILL_SENT
} LlrMariaKill;

/* Whose the session variables are; see settings.c. */
typedef enum LlrMariaSettings
{
	LLR_SETTINGS_UNTOUCHED,
	LLR_SETTINGS_APPLICATIONS,
	LLR_SETTINGS_SET_ASIDE
} LlrMariaSettings;

struct LlrMaria
{
	LlrOther other;
	LlrConnector api;
	LlrMariaLink link;
	LlrMariaStage stage;
	bool is_mysql;
	size_t longest_batch; /* in bytes */
	LlrMariaSettings settings;

	/* XA RECOVER covers the whole server.  This ends our XIDs, to tell our database's apart. */
	char qualifier[LLR_QUALIFIER_SIZE];

	/* The exchange under way. */
	LlrMariaStep done;      /* the server has answered, if only with an error */
	LlrMariaStep connected; /* what the connection is being made for */
	bool may_set_up;
	LlrBuffer sql;
	LlrOtherWork work;
	int preamble; /* statements of ours in front of the application's */

	/* A second connection, which stops the statement of the first. */
	LlrMariaLink killer;
	LlrMariaKill kill;
	char kill_sql[48];
};

/* exchange.c and connect.c */
extern void llr_maria_set_stage(LlrMaria *maria, LlrMariaStage stage);
extern void llr_maria_reply(LlrMaria *maria, LlrReply answer);
extern void llr_maria_close_and_reply(LlrMaria *maria, LlrReply reply);
extern void llr_maria_connect(LlrMaria *maria, LlrMariaStep next, bool may_set_up);

/* Go on with a connection that works, or else reply LOST. */
extern void llr_maria_disconnect(LlrMaria *maria);

/* Whether the branch's connection is still there.  If not, reply NO. */
extern bool llr_maria_check_attached(LlrMaria *maria);

/* Send maria->sql, which is then empty again.  If the connection breaks, the reply is LOST. */
extern void llr_maria_send(LlrMaria *maria, LlrMariaStep done);

/* Append "XA <verb> <the branch's XID>", as the next statement of the batch. */
extern void llr_maria_add_xa(LlrMaria *maria, const char *verb, const char *branch);
extern void llr_maria_add(LlrMaria *maria, const char *statement);

/* Append a literal that has these bytes, whatever the session has set. */
extern void llr_maria_add_hexadecimal(LlrMaria *maria, const char *text);

/* The identity in an answer to LLR_MARIA_IDENTITY_SQL, or 0. */
extern uint64_t llr_maria_identity(const LlrMariaLink *link);

/* errors.c: each sets the node's error. */

/* If the batch had an error, make it the node's, and return true.  The verb may be NULL. */
extern bool llr_maria_failed(LlrMaria *maria, const char *verb);
extern void llr_maria_explain_break(LlrMaria *maria);
extern void llr_maria_explain_too_long(LlrMaria *maria, size_t length);
extern void llr_maria_note_rollback_warning(LlrMaria *maria);

/* settings.c: each appends to the batch. */

/* For a new connection. */
extern void llr_maria_add_settings(LlrMaria *maria);

/* Before recovery's statements, and before the application's.  The second returns how many it adds.
 */
extern void llr_maria_set_aside_settings(LlrMaria *maria);
extern int llr_maria_restore_settings(LlrMaria *maria);

/* work.c */
extern void llr_maria_start_work(LlrOther *other, const LlrOtherWork *work);
extern void llr_maria_start_undo(LlrOther *other, int savepoint);

/* kill.c */
extern void llr_maria_start_kill(LlrMaria *maria);
extern void llr_maria_step_kill(LlrMaria *maria);

/* prepared.c */
extern void llr_maria_list(LlrMaria *maria);
extern void llr_maria_finish(LlrMaria *maria);

/* actions.c */
extern void llr_maria_start(LlrNode *node, LlrAction action);

#endif
