/*
 * fuzz_gid.c
 *	  A name has one spelling, is safe to put into SQL, and keeps every value that it is given.
 */
#include <string.h>

#include "protocol/gid.h"
#include "target.h"

const char *const target_examples[] = {
	"llr1_0123456789ab_00000000cdef_fedcba9876543210_19a2b3c4d5e",
	"llr1_0123456789ab_00000000cdef_fedcba9876543210_19a2b3c4d5e_999",
	"llr1n_0123456789abcdef_00000000000000ff_8000000000000001", NULL};
const char *const target_words[] = {"0", "1", "9", "a", "f", "g",  "F", "_",
									"n", "'", " ", "-", "+", "0x", NULL};

static void
check_values(const char *input, size_t length)
{
	uint64_t values[5] = {0};
	char name[LLR_NAME_SIZE];
	LlrDirectId id;
	LlrGid gid;
	int branch;

	memcpy(values, input, length < sizeof(values) ? length : sizeof(values));
	branch = (int) (values[4] % (LLR_MAX_BRANCH + 1));
	llr_gid_format(&(LlrGid){values[0], values[1], values[2], values[3], branch}, name);
	REQUIRE(llr_gid_parse(name, &gid));
	REQUIRE(gid.log_id == (values[0] & LLR_ID_MASK) && gid.run_id == (values[1] & LLR_ID_MASK));
	REQUIRE(gid.xid == values[2] && gid.branch == branch);
	REQUIRE(gid.issued_ms == values[3] % (UINT64_C(1) << 44));

	llr_direct_id_format(&(LlrDirectId){values[0], values[1], values[2]}, name);
	REQUIRE(llr_direct_id_parse(name, &id));
	REQUIRE(id.identity == values[0] && id.incarnation == values[1] && id.xid == values[2]);
}

bool
target_check(const char *input, size_t length)
{
	char name[LLR_NAME_SIZE];
	LlrDirectId id;
	LlrGid gid;

	check_values(input, length);
	if (llr_gid_parse(input, &gid))
	{
		REQUIRE(!llr_direct_id_parse(input, &id));
		llr_gid_format(&gid, name);
	}
	else if (llr_direct_id_parse(input, &id))
		llr_direct_id_format(&id, name);
	else
		return false;
	REQUIRE(strcmp(name, input) == 0);
	REQUIRE(llr_name_is_ours(input));
	REQUIRE(input[strspn(input, "0123456789abcdeflnr_")] == '\0');
	return true;
}
