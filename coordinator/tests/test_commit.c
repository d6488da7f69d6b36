/*
 * test_commit.c
 *	  The rounds of a commit: who is asked what, in which order, and what the caller hears.
 */
#include <setjmp.h>
#include <signal.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cmocka.h>

#include "base/buffer.h"
#include "protocol/commit.h"

#define MOST_NODES 4
#define MOST_ROUNDS 20

static LlrCommit commit;
static LlrParticipant nodes[MOST_NODES];

static void
add_open(LlrParticipant *node)
{
	node->rank = LLR_NO_RANK;
	node->commit_first = false;
	llr_commit_add(&commit, node);
	llr_commit_open_branch(node);
}

/*
 * One word for each of the nodes a, b, c: "w" wrote, "r" did not, "?" must be asked, "-" was not
 * touched, a digit is its rank, "g" has a gid, "f" commits first, "p" is pinned, and "*" is
 * pinned as a backend is, which has a lone writer prepare.
 */
static void
begin(const char *description)
{
	LlrParticipant *node = nodes;

	llr_commit_reset(&commit);
	add_open(node);
	for (const char *next = description; *next != '\0'; next++)
	{
		if (*next == ' ')
			add_open(++node);
		node->wrote |= *next == 'w';
		node->unsure |= *next == '?';
		node->has_gid |= *next == 'g';
		node->commit_first |= *next == 'f';
		if (*next >= '0' && *next <= '9')
			node->rank = *next - '0';
		else if (*next == '-')
			llr_commit_drop_branch(node);
		else if (*next == 'p')
			llr_commit_pin_decider(&commit, node);
		else if (*next == '*')
		{
			llr_commit_pin_decider(&commit, node);
			llr_commit_prepare_lone_writer(&commit);
		}
	}
}

/* Write down a node's action, and give the reply that the script has at that place. */
static void
perform(LlrParticipant *node, const char *script, LlrBuffer *played)
{
	static const char *const actions[] = {"",         "work",   "probe",   "enlist",
										  "prepare",  "decide", "inquire", "commit",
										  "rollback", "finish", "undo",    "confirm"};
	static const char *const replies[] = {"", "=no", "=lost", "=busy", "=missing", "=escaped"};
	const char *rest;

	llr_buffer_printf(played, "%c.%s", (char) ('a' + (node - nodes)), actions[node->action]);
	rest = strncmp(script, played->data, played->length) == 0 ? script + played->length : "";
	node->reply = LLR_REPLY_YES;
	for (LlrReply reply = LLR_REPLY_NO; reply <= LLR_REPLY_ESCAPED; reply++)
	{
		if (strncmp(rest, replies[reply], strlen(replies[reply])) == 0)
			node->reply = reply;
	}
	llr_buffer_add(played, replies[node->reply]);
	if (strncmp(rest, "=wrote", 6) == 0)
	{
		node->wrote = true;
		llr_buffer_add(played, "=wrote");
	}
	node->unsure = false;
}

/*
 * Play rounds until the machine rests.  The script has the rounds, with ";" after each, and then
 * the outcome and the nodes that are left to recovery.  A reply is YES unless one is given.
 * "finish" and "undo" are COMMIT PREPARED and ROLLBACK PREPARED.
 */
static void
assert_plays(const char *script)
{
	static const char *const outcomes[] = {"unknown", "committed", "rolled back"};
	LlrBuffer played = {0};

	for (int round = 0; round < MOST_ROUNDS && !llr_commit_is_resting(&commit); round++)
	{
		const char *separator = "";

		for (LlrParticipant *each = commit.participants; each != NULL; each = each->next)
		{
			if (each->action == LLR_ACTION_NONE)
				continue;
			llr_buffer_add(&played, separator);
			perform(each, script, &played);
			separator = " ";
		}
		llr_buffer_add(&played, "; ");
		llr_commit_advance(&commit);
	}
	llr_buffer_add(&played,
				   commit.phase == LLR_PHASE_HELD ? "held" : outcomes[llr_commit_outcome(&commit)]);
	for (LlrParticipant *each = commit.participants; each != NULL; each = each->next)
	{
		if (each->state == LLR_BRANCH_UNFINISHED)
			llr_buffer_printf(&played, ", %c left", (char) ('a' + (each - nodes)));
	}
	assert_string_equal(played.data, script);
	llr_buffer_free(&played);
}

static void
assert_commit(const char *description, const char *script)
{
	begin(description);
	llr_commit_start(&commit, false);
	assert_plays(script);
}

static void
test_at_most_one_writer(void **state)
{
	(void) state;
	assert_commit("-0", "committed");
	assert_commit("r r", "b.probe; a.decide; b.commit; committed");
	assert_commit("r0 w", "a.probe; b.decide; a.commit; committed");
	assert_commit("-0 ?", "b.probe=wrote; b.decide; committed");
	assert_false(commit.two_phase);
	assert_false(llr_commit_is_branch(&commit, &nodes[1]));
}

static void
test_several_writers(void **state)
{
	(void) state;
	assert_commit("w0g ? r",
				  "b.probe=wrote; b.prepare c.probe; a.decide; b.finish c.commit; committed");
	assert_false(llr_commit_is_branch(&commit, &nodes[0]));
	assert_true(llr_commit_is_branch(&commit, &nodes[1]));
	assert_false(llr_commit_is_branch(&commit, &nodes[2]));
	assert_commit("w0g w wf", "b.prepare c.prepare; a.decide; c.finish; b.finish; committed");
}

static void
test_choice_of_last_resource(void **state)
{
	(void) state;
	assert_commit("w1g w0g", "a.prepare; b.decide; a.finish; committed");
	assert_commit("r0 w1g w", "a.probe c.prepare; b.decide; a.commit c.finish; committed");
	assert_commit("w w -0",
				  "c.enlist; a.prepare b.prepare; c.decide; a.finish b.finish; committed");
	assert_commit("w w -0 -1", "c.enlist=lost; d.enlist; a.prepare b.prepare; d.decide; "
							   "a.finish b.finish; committed");
	assert_commit("w0 w1", "a.enlist=missing; b.enlist; a.prepare; b.decide; a.finish; committed");
	assert_commit("w0 w1", "a.enlist=lost; a.rollback b.rollback; rolled back");
	assert_false(commit.no_last_resource);
	assert_commit("w0 w", "a.enlist=missing; a.rollback b.rollback; rolled back");
	assert_true(commit.no_last_resource);
}

static bool
would_choose_first(const char *description)
{
	begin(description);
	return llr_commit_would_choose(&commit, &nodes[0]);
}

static void
test_choice_foreseen(void **state)
{
	(void) state;
	assert_true(would_choose_first("-0 w"));
	assert_true(would_choose_first("r0 w1"));
	assert_true(would_choose_first("r1 r0 w"));
	assert_false(would_choose_first("r1 w0"));
	assert_false(would_choose_first("r1 ?0 w"));
	assert_false(would_choose_first("w0 ? r"));
	assert_false(would_choose_first("r w"));
}

static void
test_fixed_decider(void **state)
{
	(void) state;
	assert_commit("r1* w0g", "a.enlist; b.prepare; a.decide; b.finish; committed");
	assert_commit("w0* r", "b.probe; a.decide; b.commit; committed");
	assert_commit("r0* w1g", "a.enlist=missing; a.rollback b.rollback; rolled back");
}

static void
test_failed_votes(void **state)
{
	(void) state;
	assert_commit("w0g ?", "b.probe=no; a.rollback b.rollback; rolled back");
	assert_commit("w0g w w", "b.prepare c.prepare=no; a.rollback b.undo c.rollback; rolled back");
	assert_ptr_equal(commit.culprit, &nodes[2]);
	assert_commit("w r", "b.probe=lost; a.rollback b.rollback; rolled back");
	assert_commit("w r", "b.probe=wrote; a.rollback b.rollback; rolled back");
	assert_commit("w0g w", "b.prepare=lost; a.rollback b.undo; rolled back");

	/* Only the PREPARE that was never answered can still land. */
	assert_commit("w0g w w", "b.prepare=lost c.prepare; "
							 "a.rollback b.undo=missing c.undo=missing; rolled back, b left");
	assert_commit("w0g w", "b.prepare=escaped; a.rollback b.rollback; unknown");
}

static void
test_failed_decisions(void **state)
{
	(void) state;
	assert_commit("w0g w", "b.prepare; a.decide=no; a.rollback b.undo; rolled back");
	assert_commit("w0g w", "b.prepare; a.decide=lost; a.inquire; b.finish; committed");
	assert_commit("w0g w", "b.prepare; a.decide=lost; a.inquire=no; b.undo; rolled back");
	assert_commit("w0g w r", "b.prepare c.probe; a.decide=lost; a.inquire=busy; c.rollback; "
							 "unknown, b left");
	assert_commit("w", "a.decide=lost; a.inquire=missing; unknown");
}

static void
test_failed_phase_two(void **state)
{
	(void) state;
	assert_commit("w0g wf w", "b.prepare c.prepare; a.decide; b.finish=lost; c.finish; "
							  "committed, b left");
	assert_commit("w0g w", "b.prepare; a.decide; b.finish=missing; committed, b left");
}

static void
hold(void)
{
	begin("w0g w r");
	llr_commit_start(&commit, true);
	assert_plays("a.enlist; b.prepare c.probe; held");
}

static void
test_early_prepare(void **state)
{
	(void) state;
	hold();
	llr_commit_start(&commit, true);
	assert_plays("held");
	nodes[0].unsure = true;
	llr_commit_start(&commit, false);
	assert_plays("a.probe=wrote c.probe; a.decide; b.finish c.commit; committed");

	hold();
	llr_commit_start(&commit, false);
	assert_plays("c.probe=wrote; a.rollback; b.undo c.rollback; rolled back");

	hold();
	llr_commit_abandon(&commit);
	assert_plays("a.rollback=escaped; a.inquire; b.finish c.commit; unknown");
}

static void
test_abandoning(void **state)
{
	(void) state;
	begin("w0g w -1");
	llr_commit_abandon(&commit);
	assert_plays("a.rollback b.rollback; rolled back");

	begin("w0g w");
	llr_commit_start(&commit, false);
	llr_commit_abandon(&commit);
	assert_plays("b.prepare; a.rollback b.undo; rolled back");

	/* Once COMMIT is on its way, only its answer counts. */
	begin("w");
	llr_commit_start(&commit, false);
	llr_commit_abandon(&commit);
	assert_plays("a.decide; committed");
	llr_commit_abandon(&commit);
	assert_plays("committed");
}

static void
test_unanswered_round_is_lost(void **state)
{
	(void) state;
	begin("w0g w");
	llr_commit_start(&commit, false);
	llr_commit_advance(&commit);
	assert_plays("a.rollback b.undo; rolled back");
}

static void
test_pinned_decider(void **state)
{
	(void) state;
	assert_commit("w0g w1gp", "a.prepare; b.decide; a.finish; committed");
	assert_commit("r0p w", "a.probe; b.decide; a.commit; committed");
	assert_commit("w0g w1p", "b.enlist=missing; a.rollback b.rollback; rolled back");
	assert_true(would_choose_first("r1p w0"));
	assert_false(would_choose_first("r0 w1p"));
}

static void
test_order_of_pinning(void **state)
{
	(void) state;
	begin("-1 w -0 w2");
	assert_ptr_equal(llr_commit_next_to_pin(&commit, NULL), &nodes[2]);
	assert_ptr_equal(llr_commit_next_to_pin(&commit, &nodes[2]), &nodes[0]);
	assert_ptr_equal(llr_commit_next_to_pin(&commit, &nodes[0]), &nodes[3]);
	assert_null(llr_commit_next_to_pin(&commit, &nodes[3]));
	begin("-0 w2g w1g");
	assert_ptr_equal(llr_commit_next_to_pin(&commit, NULL), &nodes[2]);
}

/* Bring a backend with one branch and one reader to the point where it commits. */
static void
begin_deciding(void)
{
	begin("w0g* w r");
	llr_commit_start(&commit, false);
	nodes[1].reply = nodes[2].reply = LLR_REPLY_YES;
	llr_commit_advance(&commit);
	assert_int_equal(commit.phase, LLR_PHASE_DECIDE);
}

static void
test_ends_by_the_caller(void **state)
{
	(void) state;
	begin_deciding();
	llr_commit_leave_to_recovery(&commit);
	assert_int_equal(commit.phase, LLR_PHASE_DONE);
	assert_int_equal(nodes[1].state, LLR_BRANCH_UNFINISHED);

	begin("w");
	llr_commit_note_escape(&commit);
	llr_commit_abandon(&commit);
	assert_plays("a.rollback; unknown");
}

static void
reopen_prepared_branch(void)
{
	llr_commit_open_branch(&nodes[1]);
}

static void
drop_prepared_branch(void)
{
	llr_commit_drop_branch(&nodes[1]);
}

static void
move_pin(void)
{
	nodes[1].rank = 1;
	llr_commit_pin_decider(&commit, &nodes[1]);
}

static void
join_late(void)
{
	llr_commit_add(&commit, &nodes[3]);
}

/* This also shows that the tests run with assertions, unless CASSERT is set to nothing. */
static void
test_forbidden_steps(void **state)
{
	static void (*const steps[])(void) = {reopen_prepared_branch, drop_prepared_branch, move_pin,
										  join_late};
	const char *wanted = getenv("CASSERT");

	(void) state;
	if (wanted != NULL && wanted[0] == '\0')
		skip();
	begin_deciding();
	for (int i = 0; i < LLR_LENGTH(steps); i++)
	{
		int status = 0;
		pid_t child = fork();

		if (child == 0)
		{
			setrlimit(RLIMIT_CORE, &(struct rlimit){0});
			(void) signal(SIGABRT, SIG_DFL);
			close(STDERR_FILENO);
			steps[i]();
			_exit(0);
		}
		assert_int_equal(waitpid(child, &status, 0), child);
		assert_true(WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT);
	}
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_at_most_one_writer),
		cmocka_unit_test(test_several_writers),
		cmocka_unit_test(test_choice_of_last_resource),
		cmocka_unit_test(test_choice_foreseen),
		cmocka_unit_test(test_fixed_decider),
		cmocka_unit_test(test_pinned_decider),
		cmocka_unit_test(test_order_of_pinning),
		cmocka_unit_test(test_failed_votes),
		cmocka_unit_test(test_failed_decisions),
		cmocka_unit_test(test_failed_phase_two),
		cmocka_unit_test(test_early_prepare),
		cmocka_unit_test(test_abandoning),
		cmocka_unit_test(test_unanswered_round_is_lost),
		cmocka_unit_test(test_ends_by_the_caller),
		cmocka_unit_test(test_forbidden_steps),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
