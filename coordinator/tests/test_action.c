/*
 * test_action.c
 *	  Which replies lead to another question, and after how long.
 */
#include <limits.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "protocol/action.h"

#define assert_follows(asked, reply, count, next)                                                  \
	assert_int_equal(llr_follow_up(LLR_ACTION_##asked, LLR_REPLY_##reply, count).action,           \
					 LLR_ACTION_##next)

/* On a new connection these would work on another transaction, or vouch for another server. */
static void
test_never_repeated(void **state)
{
	(void) state;
	for (LlrReply reply = LLR_REPLY_YES; reply <= LLR_REPLY_ESCAPED; reply++)
	{
		for (LlrAction action = LLR_ACTION_NONE; action <= LLR_ACTION_BARRIER; action++)
		{
			bool bound = action <= LLR_ACTION_DECIDE || action == LLR_ACTION_COMMIT ||
						 action == LLR_ACTION_ROLLBACK || action == LLR_ACTION_BARRIER;

			if (bound || reply == LLR_REPLY_YES || reply == LLR_REPLY_NO)
				assert_int_equal(llr_follow_up(action, reply, 0).action, LLR_ACTION_NONE);
		}
	}
}

static void
test_one_new_connection(void **state)
{
	(void) state;
	assert_follows(COMMIT_PREPARED, LOST, 0, COMMIT_PREPARED);
	assert_follows(COMMIT_PREPARED, LOST, 1, NONE);
	assert_follows(ROLLBACK_PREPARED, LOST, 0, ROLLBACK_PREPARED);
	assert_follows(ROLLBACK_PREPARED, LOST, 1, NONE);
	assert_follows(LIST, LOST, 0, LIST);
	assert_follows(LIST, LOST, 1, NONE);
	assert_int_equal(llr_follow_up(LLR_ACTION_COMMIT_PREPARED, LLR_REPLY_LOST, 0).pause_ms, 0);
}

static void
test_missing_branch(void **state)
{
	(void) state;
	assert_follows(COMMIT_PREPARED, MISSING, 0, CONFIRM);
	assert_follows(COMMIT_PREPARED, MISSING, 5, CONFIRM);
	assert_follows(ROLLBACK_PREPARED, MISSING, 0, NONE);
	assert_follows(CONFIRM, MISSING, 0, NONE);
	assert_follows(INQUIRE, MISSING, 0, NONE);
}

static void
test_patience(void **state)
{
	(void) state;
	assert_follows(COMMIT_PREPARED, BUSY, 1000000, COMMIT_PREPARED);
	assert_follows(ROLLBACK_PREPARED, BUSY, 1000000, ROLLBACK_PREPARED);
	assert_follows(INQUIRE, BUSY, 1000000, INQUIRE);
	assert_follows(INQUIRE, LOST, 1000000, INQUIRE);
	assert_int_equal(llr_follow_up(LLR_ACTION_INQUIRE, LLR_REPLY_LOST, 0).pause_ms, 2);
	assert_int_equal(llr_follow_up(LLR_ACTION_INQUIRE, LLR_REPLY_BUSY, 3).pause_ms, 16);
	assert_int_equal(llr_follow_up(LLR_ACTION_INQUIRE, LLR_REPLY_BUSY, 1000000).pause_ms, 250);
}

static void
test_back_off(void **state)
{
	(void) state;
	assert_int_equal(llr_back_off(10, 100, 0), 10);
	assert_int_equal(llr_back_off(10, 100, 3), 80);
	assert_int_equal(llr_back_off(10, 100, 4), 100);
	assert_int_equal(llr_back_off(3, INT_MAX, INT_MAX), INT_MAX);
	assert_int_equal(llr_back_off(0, 100, INT_MAX), 0);
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_never_repeated), cmocka_unit_test(test_one_new_connection),
		cmocka_unit_test(test_missing_branch), cmocka_unit_test(test_patience),
		cmocka_unit_test(test_back_off),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
