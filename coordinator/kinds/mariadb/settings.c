/*
 * settings.c
 *	  The session variables that llr sets on a MariaDB connection.
 *
 * llr sets a few variables when it connects.  After that they all belong to the application, whose
 * changes last as long as the connection, and must not disturb llr's own statements.  Each function
 * here only adds to the batch that its caller is building, so none costs a round trip.
 */
#include "kinds/mariadb/node.h"

#include <inttypes.h>

/* Round up, so that a short time-out does not become 0. */
static int64_t
whole_seconds(int64_t duration_ms)
{
	return (duration_ms + 999) / 1000;
}

/* Append a time-out to the SET.  If the server or the account has a shorter one, that holds. */
static void
tighten(LlrMaria *maria, const char *variable, int64_t duration_ms)
{
	llr_buffer_printf(&maria->sql, ", %s = CAST(LEAST(@@%s, %" PRId64 ") AS UNSIGNED)", variable,
					  variable, whole_seconds(duration_ms));
}

/* Add the SET statement for a new connection. */
void
llr_maria_add_settings(LlrMaria *maria)
{
	const LlrOther *other = &maria->other;
	int64_t seconds = whole_seconds(other->timeout_ms);

	/*
	 * Without autocommit, a connection may not end a branch that another has prepared.  Tracking
	 * the transaction's state is how link_results.c learns of a write that cannot roll back.
	 */
	llr_maria_add(maria, "SET NAMES utf8mb4, autocommit = 1,"
						 " session_track_transaction_info = 'STATE'");
	if (other->lock_timeout_ms > 0)
	{
		tighten(maria, "innodb_lock_wait_timeout", other->lock_timeout_ms);
		tighten(maria, "lock_wait_timeout", other->lock_timeout_ms);
	}

	/*
	 * Have the server enforce the transaction's time-out too, for when llr is not there to cancel:
	 * the application hangs, or uses the handle itself.  MySQL lacks these two variables.  In both,
	 * 0 means no limit, and the second takes the place of wait_timeout within a transaction.
	 */
	if (other->timeout_ms > 0)
		llr_buffer_printf(
			&maria->sql,
			LLR_MARIADB_ONLY(
				", max_statement_time = LEAST(IF(@@max_statement_time > 0, @@max_statement_time, "
				"%" PRId64 "), %" PRId64
				"), idle_transaction_timeout = CAST(LEAST(IF(@@idle_transaction_timeout > 0,"
				" @@idle_transaction_timeout, @@wait_timeout), %" PRId64 ") AS UNSIGNED)"),
			seconds, seconds, seconds);
}

/*
 * Before recovery's statements, save two of the application's settings in user variables, and set
 * ours.
 *
 * Recovery may run on a connection that the application has used, and will use again.  With results
 * in UTF-16 it would see none of its branches, and without autocommit it could end none.
 */
void
llr_maria_set_aside_settings(LlrMaria *maria)
{
	if (maria->settings != LLR_SETTINGS_APPLICATIONS)
		return;
	llr_maria_add(maria,
				  "SET @llr_results = @@character_set_results, @llr_autocommit = @@autocommit,"
				  " character_set_results = utf8mb4, autocommit = 1");
	maria->settings = LLR_SETTINGS_SET_ASIDE;
}

/*
 * Before the application's work, put back what llr_maria_set_aside_settings() has saved, if
 * anything.  Returns how many statements that adds to the batch.
 */
int
llr_maria_restore_settings(LlrMaria *maria)
{
	bool set_aside = maria->settings == LLR_SETTINGS_SET_ASIDE;

	if (set_aside)
		llr_maria_add(maria,
					  "SET character_set_results = @llr_results, autocommit = @llr_autocommit");
	maria->settings = LLR_SETTINGS_APPLICATIONS;
	return set_aside;
}
