/*
 * kill.c
 *	  Stops the statement that a MariaDB node is running.
 *
 * MariaDB has no cancel request.  Closing the connection would not do either, because a server in a
 * lock wait does not notice.  So a second connection, the killer, connects to the same address,
 * checks that it has reached the same database, and sends KILL QUERY.  node.c starts and steps it.
 *
 * A failure here is not reported.  The engine interrupts the node again, and gives up on it in the
 * end.
 */
#include "kinds/mariadb/node.h"

#include <stdio.h>

/*
 * If one of the host's addresses is known to be silent, the killer gives each only this long.  The
 * engine would not wait for it otherwise.
 */
#define HASTY_MS 2000

/* Start connecting the killer, unless it is at work already, or there is no statement to stop. */
void
llr_maria_start_kill(LlrMaria *maria)
{
	if (maria->kill != LLR_KILL_NONE || !llr_maria_link_is_busy(&maria->link))
		return;
	snprintf(maria->kill_sql, sizeof(maria->kill_sql), "KILL QUERY %lu",
			 maria->api.mysql_thread_id(maria->link.mysql));
	maria->kill = LLR_KILL_CONNECTING;
	llr_maria_link_connect(&maria->killer, &maria->api, &maria->other.address,
						   maria->link.moved_ms != 0 ? HASTY_MS : 0);
}

/* Move the killer on.  When it has finished or failed, close it and go back to LLR_KILL_NONE. */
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

	/* On another server behind the same address, the thread id would be a stranger's. */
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
