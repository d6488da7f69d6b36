/*
 * node.c
 *	  MariaDB and MySQL as a kind of node: connects when need be, and carries exchanges through.
 */
#include "kinds/mariadb/node.h"

#include <inttypes.h>
#include <mysqld_error.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "kinds/xa.h"

/*
 * An older MariaDB rolls a prepared branch back when its connection closes.  An older MySQL with a
 * binary log is not safe from crashes: 5.7 can forget a branch for which it has voted.
 */
#define OLDEST_MYSQL 80030
#define FIRST_MARIADB 100000
#define OLDEST_MARIADB 100502

/* A server has no id that outlasts a move to another host, so the database is given one. */
#define SET_UP_SQL                                                                                 \
	"CREATE TABLE IF NOT EXISTS llr_identity (one TINYINT PRIMARY KEY, id CHAR(36) NOT NULL)"      \
	" ENGINE = InnoDB COMMENT 'tells llr which database this is';"                                 \
	" INSERT IGNORE INTO llr_identity VALUES (1, UUID())"

enum
{
	COLUMN_ID,
	COLUMN_SERVER_ID,
	COLUMN_DATABASE,
	COLUMN_FLUSH,
	COLUMN_SYNC_BINLOG,
	COLUMN_PACKET,
	COLUMN_COUNT
};

/* ---- Exchanges ---- */

void
llr_maria_disconnect(LlrMaria *maria)
{
	llr_maria_link_close(&maria->link);
	llr_maria_link_close(&maria->killer);
	llr_buffer_reset(&maria->sql);
	maria->link.receive_row = NULL;
	maria->kill = LLR_KILL_NONE;
	maria->settings = LLR_SETTINGS_OURS;
	maria->greeted = false;
	maria->attached = false;
}

static void
hang_up(LlrMaria *maria, LlrReply reply)
{
	llr_maria_disconnect(maria);
	llr_node_reply(&maria->other.node, reply);
}

bool
llr_maria_check_attached(LlrMaria *maria)
{
	if (maria->attached && llr_maria_link_is_ready(&maria->link))
		return true;
	llr_maria_explain_break(maria);
	hang_up(maria, LLR_REPLY_NO);
	return false;
}

void
llr_maria_add(LlrMaria *maria, const char *statement)
{
	if (maria->sql.length > 0)
		llr_buffer_add(&maria->sql, "; ");
	llr_buffer_add(&maria->sql, statement);
}

void
llr_maria_add_hexadecimal(LlrMaria *maria, const char *text)
{
	llr_buffer_add(&maria->sql, "X'");
	for (; *text != '\0'; text++)
		llr_buffer_printf(&maria->sql, "%02x", (unsigned char) *text);
	llr_buffer_add(&maria->sql, "'");
}

/*
 * The server would convert a quoted XID to character_set_connection, which the application may
 * change at any time.  The comment is for those who read the server's log or its process list.
 */
void
llr_maria_add_xa(LlrMaria *maria, const char *verb, const char *branch)
{
	llr_maria_add(maria, "XA ");
	llr_buffer_printf(&maria->sql, "%s /* %.*s */ ", verb, (int) strcspn(branch, "*/"), branch);
	llr_maria_add_hexadecimal(maria, branch);
	llr_buffer_add(&maria->sql, ", ");
	llr_maria_add_hexadecimal(maria, maria->qualifier);
	llr_buffer_printf(&maria->sql, ", %d", LLR_XA_FORMAT);
}

void
llr_maria_send(LlrMaria *maria, LlrMariaStep done)
{
	maria->done = done;
	if (!maria->sql.broken)
	{
		llr_maria_link_send(&maria->link, maria->sql.data);
		return;
	}
	llr_error_out_of_memory(&maria->other.node.error);
	hang_up(maria, LLR_REPLY_NO);
}

/* ---- Connecting ---- */

uint64_t
llr_maria_identity(const LlrMariaLink *link)
{
	char text[512];

	if (link->code != 0 || PQntuples(link->rows) != 1 || PQnfields(link->rows) != COLUMN_COUNT)
		return 0;

	/* A replica or a copy has the same table, but not the branches of the original. */
	snprintf(text, sizeof(text), "%s/%s/%s", PQgetvalue(link->rows, 0, COLUMN_ID),
			 PQgetvalue(link->rows, 0, COLUMN_SERVER_ID),
			 PQgetvalue(link->rows, 0, COLUMN_DATABASE));
	return llr_hash(text);
}

static void greeting_done(LlrMaria *maria);

static void
note_durability(LlrMaria *maria)
{
	const char *flush = PQgetvalue(maria->link.rows, 0, COLUMN_FLUSH);
	const char *sync = PQgetvalue(maria->link.rows, 0, COLUMN_SYNC_BINLOG);
	bool flushes = strcmp(flush, "1") == 0 || strcmp(flush, "3") == 0;
	LlrError *unfit = &maria->other.unfit;

	llr_error_clear(unfit);
	if (flushes && strcmp(sync, "1") == 0)
		return;
	llr_error_set(unfit, LLR_STATE_WRONG_STATE, "node \"%s\" could lose a transaction in a crash",
				  maria->other.node.name);
	if (flushes)
		llr_error_detail(unfit, "It has a binary log, and sync_binlog is %s.", sync);
	else
		llr_error_detail(unfit, "innodb_flush_log_at_trx_commit is %s there.", flush);
	llr_error_hint(unfit, "Set it to 1.");
}

static void
lacks_identity(LlrMaria *maria)
{
	LlrNode *node = &maria->other.node;

	if (maria->may_set_up)
	{
		maria->may_set_up = false;
		llr_maria_add(maria, SET_UP_SQL "; " LLR_MARIA_IDENTITY_SQL);
		llr_maria_send(maria, greeting_done);
		return;
	}
	llr_error_set(&node->error, LLR_STATE_WRONG_STATE, "node \"%s\" has not been set up",
				  node->name);
	llr_error_detail(&node->error, "The table llr_identity is missing there, or empty.");
	llr_error_hint(&node->error, "Run \"llr init\".");
	hang_up(maria, LLR_REPLY_LOST);
}

static void
greeting_done(LlrMaria *maria)
{
	LlrOther *other = &maria->other;
	const LlrMariaLink *link = &maria->link;
	uint64_t identity = llr_maria_identity(link);

	if (link->code != ER_NO_SUCH_TABLE && llr_maria_failed(maria, "identify the database"))
		hang_up(maria, LLR_REPLY_LOST);
	else if (identity == 0)
		lacks_identity(maria);
	else
	{
		other->node.identity = identity;
		snprintf(maria->qualifier, sizeof(maria->qualifier), "%016" PRIx64,
				 llr_hash(PQgetvalue(link->rows, 0, COLUMN_DATABASE)));
		note_durability(maria);

		/* A packet has one byte for the command, and must be shorter than the limit. */
		maria->longest_batch = strtoul(PQgetvalue(link->rows, 0, COLUMN_PACKET), NULL, 10) - 2;
		maria->greeted = true;
		maria->connected(maria);
	}
}

static void
greet(LlrMaria *maria)
{
	LlrOther *other = &maria->other;
	unsigned long version = maria->api.mysql_get_server_version(maria->link.mysql);

	maria->is_mysql = version < FIRST_MARIADB;
	if (version < (maria->is_mysql ? OLDEST_MYSQL : OLDEST_MARIADB))
	{
		llr_error_set(&other->node.error, LLR_STATE_NOT_SUPPORTED,
					  "the server of node \"%s\" is too old to keep a prepared transaction",
					  other->node.name);
		llr_error_hint(&other->node.error, "It takes MariaDB 10.5.2 or MySQL 8.0.30.");
		hang_up(maria, LLR_REPLY_LOST);
		return;
	}
	llr_maria_add_settings(maria);
	llr_maria_add(maria, LLR_MARIA_IDENTITY_SQL);
	llr_maria_send(maria, greeting_done);
}

static void
connect_to(LlrMaria *maria, LlrMariaStep next, bool may_set_up)
{
	if (maria->greeted && !maria->attached && llr_maria_link_is_ready(&maria->link))
	{
		next(maria);
		return;
	}
	llr_maria_disconnect(maria);
	if (!llr_connector_load(&maria->api, &maria->other))
	{
		llr_node_reply(&maria->other.node, LLR_REPLY_NO);
		return;
	}
	maria->connected = next;
	maria->may_set_up = may_set_up;
	maria->done = greet;
	llr_maria_link_connect(&maria->link, &maria->api, &maria->other.address);
}

void
llr_maria_connect(LlrMaria *maria, LlrMariaStep next)
{
	connect_to(maria, next, false);
}

/* ---- The kind ---- */

static void
step(LlrNode *node)
{
	LlrMaria *maria = (LlrMaria *) node;
	LlrMariaLink *link = &maria->link;

	llr_maria_step_kill(maria);
	llr_maria_link_step(link);

	/* A KILL that is on its way would strike whatever we sent next. */
	if (llr_maria_link_is_busy(link) || maria->kill == LLR_KILL_SENT)
		return;
	llr_maria_link_close(&maria->killer);
	maria->kill = LLR_KILL_NONE;
	llr_buffer_reset(&maria->sql);
	link->receive_row = NULL;
	if (link->state != LLR_MARIA_IDLE)
	{
		maria->other.branch.irrevocable = maria->other.branch.irrevocable || link->unsafe_write;
		link->unsafe_write = false;
		llr_maria_explain_break(maria);
		hang_up(maria, LLR_REPLY_LOST);
		return;
	}
	maria->other.backslash_escapes =
		(link->mysql->server_status & SERVER_STATUS_NO_BACKSLASH_ESCAPES) == 0;
	maria->done(maria);
}

/* The killer's work is short, and the statement's answer can wait for it. */
static LlrWatch
watch(const LlrNode *node)
{
	const LlrMaria *maria = (const LlrMaria *) node;

	return llr_maria_link_watch(maria->kill == LLR_KILL_NONE ? &maria->link : &maria->killer);
}

static void
ignore_row(void *argument, const PGresult *row)
{
	(void) argument;
	(void) row;
}

static void
interrupt(LlrNode *node)
{
	LlrMaria *maria = (LlrMaria *) node;

	/* Whoever wanted the rows is gone. */
	if (maria->link.receive_row != NULL)
		maria->link.receive_row = ignore_row;
	maria->work.receive_row = ignore_row;
	if (!maria->greeted)
	{
		llr_node_give_up(node);
		return;
	}
	llr_maria_start_kill(maria);

	/* If the killer cannot get through, this is the only look that the statement gets. */
	step(node);
}

static void
disconnect(LlrNode *node)
{
	llr_maria_disconnect((LlrMaria *) node);
}

static void
agree(LlrMaria *maria)
{
	llr_node_reply(&maria->other.node, LLR_REPLY_YES);
}

/* On a new connection, so that what is learnt of the server is fresh. */
static void
start_open(LlrOther *other, bool set_up)
{
	llr_maria_disconnect((LlrMaria *) other);
	connect_to((LlrMaria *) other, agree, set_up);
}

static void *
handle(LlrOther *other)
{
	return ((LlrMaria *) other)->link.mysql;
}

static void
release(LlrOther *other, bool forked)
{
	LlrMaria *maria = (LlrMaria *) other;

	if (forked)
	{
		llr_maria_link_disown(&maria->link);
		llr_maria_link_disown(&maria->killer);
	}
	llr_maria_disconnect(maria);
	llr_buffer_free(&maria->sql);
}

const LlrOtherKind llr_mariadb_kind = {{llr_maria_start, step, watch, interrupt, disconnect},
									   sizeof(LlrMaria),
									   start_open,
									   llr_maria_start_work,
									   llr_maria_start_undo,
									   handle,
									   release};
