/*
 * test_gid.c
 *	  The names of transactions and branches.  Nodes store them, so these values never change.
 */
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <string.h>

#include <cmocka.h>

#include "base/buffer.h"
#include "protocol/gid.h"

#define GID "llr1_0123456789ab_00000000cdef_fedcba9876543210_19a2b3c4d5e"
#define DIRECT_ID "llr1n_0123456789abcdef_00000000000000ff_8000000000000001"

static const LlrGid gid = {0x0123456789ab, 0xcdef, 0xfedcba9876543210, 0x19a2b3c4d5e, 0};

static void
test_frozen_gid(void **state)
{
	char name[LLR_NAME_SIZE];
	LlrGid parsed;

	(void) state;
	llr_gid_format(&gid, name);
	assert_string_equal(name, GID);
	assert_int_equal(strlen(name), LLR_GID_LENGTH);
	assert_true(llr_gid_parse(GID, &parsed));
	assert_int_equal(parsed.log_id, gid.log_id);
	assert_int_equal(parsed.run_id, gid.run_id);
	assert_int_equal(parsed.xid, gid.xid);
	assert_int_equal(parsed.issued_ms, gid.issued_ms);
	assert_int_equal(parsed.branch, 0);
}

static void
test_frozen_branches(void **state)
{
	char name[LLR_NAME_SIZE];
	char formatted[LLR_NAME_SIZE];
	LlrGid parsed;

	(void) state;
	llr_branch_name(GID, 1, name);
	assert_string_equal(name, GID "_1");
	llr_branch_name(GID "_9999", LLR_FIRST_CLIENT_BRANCH, name);
	assert_string_equal(name, GID "_5001");
	for (int branch = 1; branch <= LLR_MAX_BRANCH; branch++)
	{
		llr_branch_name(GID, branch, name);
		assert_true(llr_gid_parse(name, &parsed));
		assert_int_equal(parsed.branch, branch);
		llr_gid_format(&parsed, formatted);
		assert_string_equal(formatted, name);
	}
}

static void
test_longest_name_fits_xa(void **state)
{
	char name[LLR_NAME_SIZE];

	(void) state;
	llr_gid_format(&(LlrGid){UINT64_MAX, UINT64_MAX, UINT64_MAX, UINT64_MAX, LLR_MAX_BRANCH}, name);
	assert_string_equal(name, "llr1_ffffffffffff_ffffffffffff_ffffffffffffffff_fffffffffff_9999");
	assert_int_equal(strlen(name), 64);
}

static void
test_one_spelling(void **state)
{
	static const char *const names[] = {
		GID "_",
		GID "_0",
		GID "_01",
		GID "_10000",
		GID "_4294967297",
		GID "_-1",
		GID "_1_1",
		GID "_1 ",
		GID "_1'",
		GID "0",
		" " GID,
		"llr1_0123456789AB_00000000cdef_fedcba9876543210_19a2b3c4d5e",
		"llr1_0123456789ag_00000000cdef_fedcba9876543210_19a2b3c4d5e",
		"llr2_0123456789ab_00000000cdef_fedcba9876543210_19a2b3c4d5e",
		DIRECT_ID,
	};
	LlrGid parsed;

	(void) state;
	for (int i = 0; i < LLR_LENGTH(names); i++)
	{
		if (llr_gid_parse(names[i], &parsed))
			fail_msg("accepted: %s", names[i]);
	}
	for (size_t length = 0; length < LLR_GID_LENGTH; length++)
	{
		char start[] = GID;

		start[length] = '\0';
		assert_false(llr_gid_parse(start, &parsed));
	}
}

static void
test_frozen_direct_id(void **state)
{
	static const LlrDirectId id = {0x0123456789abcdef, 0xff, 0x8000000000000001};
	char name[LLR_NAME_SIZE];
	LlrDirectId parsed;

	(void) state;
	llr_direct_id_format(&id, name);
	assert_string_equal(name, DIRECT_ID);
	assert_true(llr_direct_id_parse(DIRECT_ID, &parsed));
	assert_memory_equal(&parsed, &id, sizeof(id));
	assert_false(llr_direct_id_parse(DIRECT_ID "_1", &parsed));
	assert_false(llr_direct_id_parse(GID, &parsed));
}

static void
test_whose_name(void **state)
{
	(void) state;
	assert_true(llr_name_is_ours(GID "_1"));
	assert_true(llr_name_is_ours("llr2_of_a_later_version"));
	assert_false(llr_name_is_ours("llr"));
	assert_false(llr_name_is_ours("llr_1"));
	assert_false(llr_name_is_ours("LLR1_"));
	assert_false(llr_name_is_ours(""));
}

static void
test_frozen_log_id(void **state)
{
	(void) state;
	assert_int_equal(llr_log_id_make(0xffff123456, 0xeeeeabcdef), 0x123456abcdef);
	assert_true(llr_log_id_is_from(0x123456abcdef, 0xffff123456));
	assert_false(llr_log_id_is_from(0x123456abcdef, 0xffff123457));
}

/* FNV-1a of "a" is af63dc4c8601ec8c, and of "foobar" 85944171f73967e8, before the fold. */
static void
test_frozen_hash(void **state)
{
	(void) state;
	assert_int_equal(llr_hash(""), 0xcbf29ce44fd0bfc1);
	assert_int_equal(llr_hash("a"), 0xaf63dc4c296230c0);
	assert_int_equal(llr_hash("foobar"), 0x8594417172ad2699);
	assert_int_equal(llr_hash("\xc3\xa9"), 0x0ac21707bdda0906);
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_frozen_gid),           cmocka_unit_test(test_frozen_branches),
		cmocka_unit_test(test_longest_name_fits_xa), cmocka_unit_test(test_one_spelling),
		cmocka_unit_test(test_frozen_direct_id),     cmocka_unit_test(test_whose_name),
		cmocka_unit_test(test_frozen_log_id),        cmocka_unit_test(test_frozen_hash),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
