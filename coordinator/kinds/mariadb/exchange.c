/*
 * exchange.c
 *	  Builds a batch of statements for a MariaDB node, sends it, and ends the action.
 *
 * These are the tools with which the files above write their chains of exchanges (see node.h).  The
 * answer to a batch is picked up by step() in node.c.
 */
#include "kinds/mariadb/node.h"

#include <assert.h>
#include <string.h>

#include "kinds/xa.h"

/* Move the connection to its next stage: see LlrMariaStage. */
void
llr_maria_set_stage(LlrMaria *maria, LlrMariaStage stage)
{
	/* Apart from closing, every move is either to FREE or from it. */
	assert(stage == LLR_MARIA_UNIDENTIFIED ||
		   (stage == LLR_MARIA_FREE) != (maria->stage == LLR_MARIA_FREE));
	maria->stage = stage;
}

void
llr_maria_reply(LlrMaria *maria, LlrReply answer)
{
	llr_node_reply(&maria->other.node, answer);
}

/*
 * Close the node's connections, and drop the batch.  This never blocks, and does not reply.  It
 * leaves the link's last error in place.
 */
void
llr_maria_disconnect(LlrMaria *maria)
{
	llr_maria_link_close(&maria->link);
	llr_maria_link_close(&maria->killer);
	llr_buffer_reset(&maria->sql);
	maria->link.receive_row = NULL;
	maria->kill = LLR_KILL_NONE;
	maria->guard = LLR_GUARD_NONE;
	maria->settings = LLR_SETTINGS_UNTOUCHED;
	llr_maria_set_stage(maria, LLR_MARIA_UNIDENTIFIED);
}

void
llr_maria_close_and_reply(LlrMaria *maria, LlrReply reply)
{
	llr_maria_disconnect(maria);
	llr_maria_reply(maria, reply);
}

/*
 * Check that the connection on which the branch began is still there, and can be used.  If not,
 * reply NO and return false.  No other connection would do, since the server rolls an open branch
 * back when its connection closes.
 */
bool
llr_maria_check_attached(LlrMaria *maria)
{
	if (maria->stage == LLR_MARIA_ATTACHED && llr_maria_link_is_ready(&maria->link))
		return true;
	llr_maria_explain_break(maria);
	llr_maria_close_and_reply(maria, LLR_REPLY_NO);
	return false;
}

/* Begin the next statement of the batch.  The caller may append more to it in maria->sql. */
void
llr_maria_add(LlrMaria *maria, const char *statement)
{
	if (maria->sql.length > 0)
		llr_buffer_add(&maria->sql, "; ");
	llr_buffer_add(&maria->sql, statement);
}

/* Append a literal that has exactly these bytes, whatever the session has set. */
void
llr_maria_add_hexadecimal(LlrMaria *maria, const char *text)
{
	llr_buffer_add(&maria->sql, "X'");
	for (; *text != '\0'; text++)
		llr_buffer_printf(&maria->sql, "%02x", (unsigned char) *text);
	llr_buffer_add(&maria->sql, "'");
}

/*
 * Add the statement "XA <verb> <XID>" to the batch.
 *
 * The XID is in hexadecimal, because the server would convert a quoted one to
 * character_set_connection, which the application may change at any time.  A comment repeats the
 * name for those who read the server's log or its process list.
 */
void
llr_maria_add_xid(LlrMaria *maria, const char *verb, const char *branch, const char *qualifier)
{
	llr_maria_add(maria, "XA ");
	llr_buffer_printf(&maria->sql, "%s /* %.*s */ ", verb, (int) strcspn(branch, "*/"), branch);
	llr_maria_add_hexadecimal(maria, branch);
	llr_buffer_add(&maria->sql, ", ");
	llr_maria_add_hexadecimal(maria, qualifier);
	llr_buffer_printf(&maria->sql, ", %d", LLR_XA_FORMAT);
}

/* The same for a branch of the node's database. */
void
llr_maria_add_xa(LlrMaria *maria, const char *verb, const char *branch)
{
	llr_maria_add_xid(maria, verb, branch, maria->qualifier);
}

/*
 * Send the batch on an idle link.  Once the server has answered, if only with an error, the batch
 * is emptied and "done" is called.
 *
 * In two cases the action ends without "done".  If the connection breaks, the reply is LOST.  If
 * memory ran out while the batch was built, nothing is sent, and the reply is NO.
 */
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
	llr_maria_close_and_reply(maria, LLR_REPLY_NO);
}
