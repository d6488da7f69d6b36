/*
 * kill.c
 *	  Stops a statement from a second connection.
 */
#include "kinds/mariadb/node.h"

#include <stdio.h>

/* Closing the connection would not do: in a lock wait, the server does not notice. */
void
llr_maria_start_kill(LlrMaria *maria)
{
	if (maria->kill != LLR_KILL_NONE || !llr_maria_link_is_busy(&maria->link))
		return;
	snprintf(maria->kill_sql, sizeof(maria->kill_sql), "KILL QUERY %lu",
			 maria->api.mysql_thread_id(maria->link.mysql));
	maria->kill = LLR_KILL_CONNECTING;
	llr_maria_link_connect(&maria->killer, &maria->api, &maria->other.address);
}

void
llr_maria_step_kill(LlrMaria *maria)
{
	LlrMariaLink *killer = &maria->killer;

	if (maria->kill == LLR_KILL_NONE)
		return;
	llr_maria_link_step(killer);
	if (llr_maria_link_is_busy(killer))
		return;
	if (killer->state == LLR_MARIA_IDLE && maria->kill == LLR_KILL_CONNECTING)
	{
		maria->kill = LLR_KILL_IDENTIFYING;
		llr_maria_link_send(killer, "SET NAMES utf8mb4; " LLR_MARIA_IDENTITY_SQL);
	}

	/* On another server behind the same address, the number would be a stranger's. */
	else if (killer->state == LLR_MARIA_IDLE && maria->kill == LLR_KILL_IDENTIFYING &&
			 llr_maria_identity(killer) == maria->other.node.identity)
	{
		maria->kill = LLR_KILL_SENT;
		llr_maria_link_send(killer, maria->kill_sql);
	}
	else
	{
		llr_maria_link_close(killer);
		maria->kill = LLR_KILL_NONE;
	}
}
