/*
 * test_verdict.c
 *	  What each kind of evidence proves, case by case and over every combination.
 */
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <string.h>

#include <cmocka.h>

#include "protocol/verdict.h"

#define XID 100

#define assert_verdict(expected, who, state, ...)                                                  \
	assert_int_equal(                                                                              \
		llr_judge(&(LlrEvidence){                                                                  \
			.issuer = LLR_ISSUER_##who, .xid_state = LLR_XID_##state, .xid = XID, __VA_ARGS__}),   \
		LLR_VERDICT_##expected)

static void
test_current_run(void **state)
{
	(void) state;
	assert_verdict(RUNNING, CURRENT_RUN, IN_PROGRESS, .is_branch = true);
	assert_verdict(RUNNING, CURRENT_RUN, IN_PROGRESS, .recorded = true);
	assert_verdict(RECORDED, CURRENT_RUN, COMMITTED, .recorded = true);
	assert_verdict(WITNESSED, CURRENT_RUN, COMMITTED, .is_branch = true);
	assert_verdict(REPLICATING, CURRENT_RUN, COMMITTED, .awaits_replication = true);
	assert_verdict(ABORTED, CURRENT_RUN, ABORTED, .behind_horizon = true);
	assert_verdict(OTHER_COPY, CURRENT_RUN, FUTURE, .is_branch = true);
}

static void
test_reused_ids(void **state)
{
	(void) state;
	assert_verdict(WITNESSED, EARLIER_RUN, COMMITTED, .durable_xid = XID);
	assert_verdict(UNPROVEN, EARLIER_RUN, COMMITTED, .durable_xid = XID - 1);
	assert_verdict(UNPROVEN, EARLIER_RUN, COMMITTED, .reissued_xid = XID + 1);
	assert_verdict(ABORTED, EARLIER_RUN, COMMITTED, .reissued_xid = XID);
	assert_verdict(ABORTED, EARLIER_RUN, COMMITTED, .is_branch = true);
	assert_verdict(UNPROVEN, EARLIER_RUN, COMMITTED, .is_branch = true, .behind_horizon = true);
	assert_verdict(ABORTED, EARLIER_RUN, FUTURE, .is_branch = false);
}

static void
test_prepared_transaction_outlives_its_run(void **state)
{
	(void) state;
	assert_verdict(RUNNING, EARLIER_RUN, IN_PROGRESS, .reissued_xid = XID + 1);
	assert_verdict(RUNNING, EARLIER_RUN, IN_PROGRESS, .reissued_xid = 0);
	assert_verdict(ABORTED, EARLIER_RUN, IN_PROGRESS, .reissued_xid = XID);
	assert_verdict(ABORTED, EARLIER_RUN, IN_PROGRESS, .is_branch = true);
}

static void
test_without_commit_log(void **state)
{
	(void) state;
	assert_verdict(RECORDED, EARLIER_RUN, UNAVAILABLE, .recorded = true);
	assert_verdict(ABORTED, EARLIER_RUN, UNAVAILABLE, .is_branch = true);
	assert_verdict(UNPROVEN, EARLIER_RUN, UNAVAILABLE, .is_branch = true, .behind_horizon = true);
	assert_verdict(UNPROVEN, EARLIER_RUN, UNAVAILABLE, .reissued_xid = XID);
}

static void
test_other_copies(void **state)
{
	(void) state;
	assert_verdict(RECORDED, OTHER_COPY, UNAVAILABLE, .recorded = true);
	assert_verdict(WITNESSED, OTHER_COPY, COMMITTED, .durable_xid = XID);
	assert_verdict(OTHER_COPY, OTHER_COPY, COMMITTED, .is_branch = true);
	assert_verdict(OTHER_COPY, OTHER_COPY, ABORTED, .is_branch = true);
}

static void
assert_keeps_rules(const LlrEvidence *evidence)
{
	LlrRemedy remedy = llr_verdict_remedy(llr_judge(evidence));
	bool fenced =
		evidence->issuer != LLR_ISSUER_CURRENT_RUN || evidence->xid_state != LLR_XID_IN_PROGRESS;

	assert_int_equal(remedy == LLR_REMEDY_IGNORE, evidence->issuer == LLR_ISSUER_OTHER_LOG);
	if (!fenced)
		assert_int_equal(remedy, LLR_REMEDY_WAIT);
	if (evidence->recorded || evidence->issuer == LLR_ISSUER_OTHER_COPY)
		assert_int_not_equal(remedy, LLR_REMEDY_ROLLBACK);
	if (evidence->awaits_replication ||
		(!evidence->recorded && evidence->xid_state != LLR_XID_COMMITTED))
		assert_int_not_equal(remedy, LLR_REMEDY_COMMIT);
	if (fenced && evidence->recorded && !evidence->awaits_replication &&
		remedy != LLR_REMEDY_IGNORE)
		assert_int_equal(remedy, LLR_REMEDY_COMMIT);
}

static void
test_all_evidence(void **state)
{
	(void) state;
	for (LlrIssuer issuer = LLR_ISSUER_OTHER_LOG; issuer <= LLR_ISSUER_CURRENT_RUN; issuer++)
	{
		for (LlrXidState xid = LLR_XID_UNAVAILABLE; xid <= LLR_XID_ABORTED; xid++)
		{
			for (int bits = 0; bits < 64; bits++)
				assert_keeps_rules(&(LlrEvidence){.issuer = issuer,
												  .xid_state = xid,
												  .xid = XID,
												  .durable_xid = (bits & 1) != 0 ? XID : 0,
												  .reissued_xid = (bits & 2) != 0 ? XID : 0,
												  .is_branch = (bits & 4) != 0,
												  .recorded = (bits & 8) != 0,
												  .behind_horizon = (bits & 16) != 0,
												  .awaits_replication = (bits & 32) != 0});
		}
	}
}

/* A library and an extension of different versions exchange these words. */
static void
test_words(void **state)
{
	static const char *const words[][2] = {{"commit", "committed"},
										   {"rollback", "rolled back"},
										   {"wait", "in progress"},
										   {"hold", "unknown"},
										   {"ignore", "unknown"}};

	(void) state;
	for (LlrRemedy remedy = LLR_REMEDY_COMMIT; remedy <= LLR_REMEDY_IGNORE; remedy++)
	{
		assert_string_equal(llr_remedy_name(remedy), words[remedy][0]);
		assert_string_equal(llr_remedy_outcome(remedy), words[remedy][1]);
		assert_int_equal(llr_remedy_from_name(words[remedy][0]), remedy);
		assert_int_equal(llr_remedy_from_outcome(words[remedy][1]),
						 remedy == LLR_REMEDY_IGNORE ? LLR_REMEDY_HOLD : remedy);
	}
	assert_int_equal(llr_remedy_from_name("committed"), LLR_REMEDY_HOLD);
	assert_int_equal(llr_remedy_from_outcome(""), LLR_REMEDY_HOLD);
	assert_int_equal(llr_verdict_remedy(LLR_VERDICT_MALFORMED), LLR_REMEDY_HOLD);
	for (LlrVerdict verdict = LLR_VERDICT_RECORDED; verdict <= LLR_VERDICT_OTHER_LOG; verdict++)
		assert_true(strlen(llr_verdict_reason(verdict)) > 0);
}

static void
test_fates(void **state)
{
	static const LlrFate if_gone[] = {[LLR_XID_UNAVAILABLE] = LLR_FATE_FINISHED,
									  [LLR_XID_FUTURE] = LLR_FATE_LOST,
									  [LLR_XID_IN_PROGRESS] = LLR_FATE_PENDING,
									  [LLR_XID_COMMITTED] = LLR_FATE_FINISHED,
									  [LLR_XID_ABORTED] = LLR_FATE_LOST};

	(void) state;
	for (LlrXidState xid = LLR_XID_UNAVAILABLE; xid <= LLR_XID_ABORTED; xid++)
	{
		assert_int_equal(llr_branch_fate(&(LlrSighting){true, false, xid}), if_gone[xid]);
		assert_int_equal(llr_branch_fate(&(LlrSighting){false, false, xid}), LLR_FATE_ELSEWHERE);
		assert_int_equal(llr_branch_fate(&(LlrSighting){true, true, xid}), LLR_FATE_PENDING);
		assert_int_equal(llr_branch_fate(&(LlrSighting){false, true, xid}), LLR_FATE_PENDING);
	}
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_current_run),
		cmocka_unit_test(test_reused_ids),
		cmocka_unit_test(test_prepared_transaction_outlives_its_run),
		cmocka_unit_test(test_without_commit_log),
		cmocka_unit_test(test_other_copies),
		cmocka_unit_test(test_all_evidence),
		cmocka_unit_test(test_words),
		cmocka_unit_test(test_fates),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
