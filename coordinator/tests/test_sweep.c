/*
 * test_sweep.c
 *	  The order of recovery's steps.
 */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "base/buffer.h"
#include "protocol/sweep.h"

/* Take one sweep from rest to rest, with so many branches to finish. */
static void
assert_steps(LlrSweepFacts facts, int branches, const char *expected)
{
	static const char *const names[] = {"",      "list",    " judge",   " finish",
										" read", " verify", " barrier", " forget"};
	LlrBuffer steps = {0};
	LlrSweepStep step = LLR_SWEEP_REST;

	do
	{
		branches -= step == LLR_SWEEP_FINISH;
		facts.more_to_finish = branches > 0;
		step = llr_sweep_next(step, &facts);
		llr_buffer_add(&steps, names[step]);
	} while (step != LLR_SWEEP_REST && steps.length < 100);
	assert_string_equal(llr_buffer_text(&steps), expected);
	llr_buffer_free(&steps);
}

static void
test_resolving(void **state)
{
	(void) state;
	assert_steps((LlrSweepFacts){.resolve = true}, 0, "list");
	assert_steps((LlrSweepFacts){.resolve = true, .listed_any = true}, 0, "list judge");
	assert_steps((LlrSweepFacts){.resolve = true, .listed_any = true, .read_any = true}, 2,
				 "list judge finish finish");
}

static void
test_collecting(void **state)
{
	(void) state;
	assert_steps((LlrSweepFacts){.collect = true, .has_standbys = true}, 0, "list read");
	assert_steps((LlrSweepFacts){.collect = true, .listed_any = true, .read_any = true}, 1,
				 "list read verify forget");
	assert_steps((LlrSweepFacts){.collect = true, .read_any = true, .has_standbys = true}, 0,
				 "list read verify barrier forget");
}

static void
test_both(void **state)
{
	LlrSweepFacts facts = {.resolve = true, .collect = true, .listed_any = true, .read_any = true};

	(void) state;
	assert_steps(facts, 0, "list judge read verify forget");
	assert_steps(facts, 1, "list judge finish read verify forget");
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_resolving),
		cmocka_unit_test(test_collecting),
		cmocka_unit_test(test_both),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
