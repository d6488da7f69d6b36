/*
 * settings.c
 *	  The session variables that llr sets on a MariaDB connection.  All others are the
 *	  application's.
 */
#include "kinds/mariadb/node.h"

#include <inttypes.h>

static int64_t
whole_seconds(int64_t duration_ms)
{
	return (duration_ms + 999) / 1000;
}

/* Where the server or the account has a shorter time-out, that one holds. */
static void
tighten(LlrMaria *maria, const char *variable, int64_t duration_ms)
{
	llr_buffer_printf(&maria->sql, ", %s = CAST(LEAST(@@%s, %" PRId64 ") AS UNSIGNED)", variable,
					  variable, whole_seconds(duration_ms));
}

void
llr_maria_add_settings(LlrMaria *maria)
{
	const LlrOther *other = &maria->other;
	int64_t seconds = whole_seconds(other->timeout_ms);

	/* Without autocommit, a connection may not end a branch that another has prepared. */
	llr_maria_add(maria, "SET NAMES utf8mb4, autocommit = 1,"
						 " session_track_transaction_info = 'STATE'");
	if (other->lock_timeout_ms > 0)
	{
		tighten(maria, "innodb_lock_wait_timeout", other->lock_timeout_ms);
		tighten(maria, "lock_wait_timeout", other->lock_timeout_ms);
	}

	/*
	 * For when we are not there to cancel: the application hangs, or uses the handle itself.  In
	 * these two, 0 is no limit.  The second takes the place of wait_timeout within a transaction.
	 */
	if (other->timeout_ms > 0 && !maria->is_mysql)
		llr_buffer_printf(
			&maria->sql,
			", max_statement_time = LEAST(IF(@@max_statement_time > 0, @@max_statement_time, "
			"%" PRId64 "), %" PRId64
			"), idle_transaction_timeout = CAST(LEAST(IF(@@idle_transaction_timeout > 0,"
			" @@idle_transaction_timeout, @@wait_timeout), %" PRId64 ") AS UNSIGNED)",
			seconds, seconds, seconds);
}

/*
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
