/*
 * exchange.c
 *	  Builds a batch of statements, and sends it.
 */
#include "kinds/mariadb/node.h"

#include <assert.h>
#include <string.h>

#include "kinds/xa.h"

void
llr_maria_set_stage(LlrMaria *maria, LlrMariaStage stage)
{
	assert(stage == LLR_MARIA_UNIDENTIFIED ||
		   (stage == LLR_MARIA_FREE) != (maria->stage == LLR_MARIA_FREE));
	maria->stage = stage;
}

void
llr_maria_reply(LlrMaria *maria, LlrReply answer)
{
	llr_node_reply(&maria->other.node, answer);
}

void
llr_maria_disconnect(LlrMaria *maria)
{
	llr_maria_link_close(&maria->link);
	llr_maria_link_close(&maria->killer);
	llr_buffer_reset(&maria->sql);
	maria->link.receive_row = NULL;
	maria->kill = LLR_KILL_NONE;
	maria->settings = LLR_SETTINGS_UNTOUCHED;
	llr_maria_set_stage(maria, LLR_MARIA_UNIDENTIFIED);
}

void
llr_maria_close_and_reply(LlrMaria *maria, LlrReply reply)
{
	llr_maria_disconnect(maria);
	llr_maria_reply(maria, reply);
}

bool
llr_maria_check_attached(LlrMaria *maria)
{
	if (maria->stage == LLR_MARIA_ATTACHED && llr_maria_link_is_ready(&maria->link))
		return true;
	llr_maria_explain_break(maria);
	llr_maria_close_and_reply(maria, LLR_REPLY_NO);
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
	llr_maria_close_and_reply(maria, LLR_REPLY_NO);
}
