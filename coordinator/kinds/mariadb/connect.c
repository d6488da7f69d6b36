/*
 * connect.c
 *	  Connects to a MariaDB node, and finds out which database it is.
 *
 * Any action that does not depend on an open branch starts with llr_maria_connect().  A new
 * connection takes one round trip to check what the server is, to set llr's session variables, and
 * to read the database's identity and the settings on which a vote relies.
 *
 * The identity matters because recovery takes a branch that is not listed to have ended.  That is
 * true only on the very database that prepared it, and an address may come to lead to another.
 */
#include "kinds/mariadb/node.h"

#include <inttypes.h>
#include <mysqld_error.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* A server has no id that outlasts a move to another host, so the database is given one. */
#define SET_UP_SQL                                                                                 \
	"CREATE TABLE IF NOT EXISTS llr_identity (one TINYINT PRIMARY KEY, id CHAR(36) NOT NULL)"      \
	" ENGINE = InnoDB COMMENT 'tells llr which database this is';"                                 \
	" INSERT IGNORE INTO llr_identity VALUES (1, UUID())"

/* The columns of LLR_MARIA_IDENTITY_SQL. */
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

/* Return the identity in the link's answer to LLR_MARIA_IDENTITY_SQL, or 0 if it has none. */
uint64_t
llr_maria_identity(const LlrMariaLink *link)
{
	char text[512];

	if (link->code != 0 || PQntuples(link->rows) != 1 || PQnfields(link->rows) != COLUMN_COUNT)
		return 0;

	/*
	 * A replica or a copy has the same row in llr_identity, but not the branches of the original.
	 * So server_id and the database's name count too.
	 */
	snprintf(text, sizeof(text), "%s/%s/%s", PQgetvalue(link->rows, 0, COLUMN_ID),
			 PQgetvalue(link->rows, 0, COLUMN_SERVER_ID),
			 PQgetvalue(link->rows, 0, COLUMN_DATABASE));
	return llr_hash(text);
}

/*
 * Set or clear the node's "unfit" error, by whether a vote would survive a crash of the server.  An
 * unfit server is not refused here, since read-only transactions and recovery can use it.
 */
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

/*
 * Take in the answer to LLR_MARIA_IDENTITY_SQL, and go on with the action.  If the database has no
 * identity and we may set it up, do that once, and come back here.
 */
static void
identify_done(LlrMaria *maria)
{
	LlrNode *node = &maria->other.node;
	const LlrMariaLink *link = &maria->link;
	uint64_t identity = llr_maria_identity(link);

	if (link->code != ER_NO_SUCH_TABLE && llr_maria_failed(maria, "identify the database"))
		llr_maria_close_and_reply(maria, LLR_REPLY_LOST);
	else if (identity == 0 && maria->may_set_up)
	{
		maria->may_set_up = false;
		llr_maria_add(maria, SET_UP_SQL "; " LLR_MARIA_IDENTITY_SQL);
		llr_maria_send(maria, identify_done);
	}
	else if (identity == 0)
	{
		llr_error_set(&node->error, LLR_STATE_WRONG_STATE, "node \"%s\" has not been set up",
					  node->name);
		llr_error_detail(&node->error, "The table llr_identity is missing there, or empty.");
		llr_error_hint(&node->error, "Run \"llr init\".");
		llr_maria_close_and_reply(maria, LLR_REPLY_LOST);
	}
	else
	{
		node->identity = identity;
		snprintf(maria->qualifier, sizeof(maria->qualifier), "%016" PRIx64,
				 llr_hash(PQgetvalue(link->rows, 0, COLUMN_DATABASE)));
		note_durability(maria);

		/* A packet has one byte for the command, and must be shorter than the limit. */
		maria->longest_batch = strtoul(PQgetvalue(link->rows, 0, COLUMN_PACKET), NULL, 10) - 2;
		llr_maria_set_stage(maria, LLR_MARIA_FREE);
		maria->connected(maria);
	}
}

static void
first_batch_done(LlrMaria *maria)
{
	if (!llr_maria_product_refused(maria))
		identify_done(maria);
}

/* The link has connected.  Ask the server what it is, and which database this is. */
static void
identify(LlrMaria *maria)
{
	llr_maria_add_product_check(maria);
	llr_maria_add_settings(maria);
	llr_maria_add(maria, LLR_MARIA_IDENTITY_SQL);
	llr_maria_send(maria, first_batch_done);
}

/*
 * Call "next" with a connection that is identified and holds no branch: at once if the present one
 * will do, and otherwise after making a new one.  "may_set_up" allows the table llr_identity to be
 * created.
 *
 * On failure "next" is not called.  The reply is then LOST, or NO if Connector/C cannot be loaded.
 */
void
llr_maria_connect(LlrMaria *maria, LlrMariaStep next, bool may_set_up)
{
	if (maria->stage == LLR_MARIA_FREE && llr_maria_link_is_ready(&maria->link))
	{
		next(maria);
		return;
	}
	llr_maria_disconnect(maria);
	if (!llr_connector_load(&maria->api, &maria->other))
	{
		llr_maria_reply(maria, LLR_REPLY_NO);
		return;
	}
	maria->connected = next;
	maria->may_set_up = may_set_up;
	maria->done = identify;
	maria->other.node.connections++;
	llr_maria_link_connect(&maria->link, &maria->api, &maria->other.address, 0);
}
