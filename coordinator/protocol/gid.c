/*
 * gid.c
 *	  Writes and reads the names of transactions and branches, in the formats of gid.h.
 *
 * A name is all that a resolver knows about a branch, and anybody on a node can make one up.  So
 * the parsers accept exactly what the formatters write, and nothing else.
 */
#include "protocol/gid.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#define HALF_ID_BITS 24
#define HALF_ID_MASK UINT64_C(0xffffff)
#define TIME_MASK UINT64_C(0xfffffffffff)

static bool
is_digit(char c)
{
	return c >= '0' && c <= '9';
}

static bool
read_prefix(const char **cursor, const char *prefix)
{
	if (strncmp(*cursor, prefix, strlen(prefix)) != 0)
		return false;
	*cursor += strlen(prefix);
	return true;
}

/* Read "_" and exactly so many digits.  One value has one spelling, since records match by text. */
static bool
read_field(const char **cursor, int width, uint64_t *value)
{
	if (!read_prefix(cursor, "_"))
		return false;
	*value = 0;
	for (int i = 0; i < width; i++)
	{
		char c = *(*cursor)++;

		if (is_digit(c))
			*value = *value << 4 | (uint64_t) (c - '0');
		else if (c >= 'a' && c <= 'f')
			*value = *value << 4 | (uint64_t) (c - 'a' + 10);
		else
			return false;
	}
	return true;
}

static bool
read_branch(const char *cursor, int *branch)
{
	*branch = 0;
	if (*cursor == '\0')
		return true;
	if (!read_prefix(&cursor, "_") || *cursor == '0')
		return false;
	while (is_digit(*cursor) && *branch <= LLR_MAX_BRANCH)
		*branch = *branch * 10 + (*cursor++ - '0');
	return *cursor == '\0' && *branch >= 1 && *branch <= LLR_MAX_BRANCH;
}

void
llr_gid_format(const LlrGid *gid, char name[LLR_NAME_SIZE])
{
	snprintf(name, LLR_NAME_SIZE, "llr1_%012" PRIx64 "_%012" PRIx64 "_%016" PRIx64 "_%011" PRIx64,
			 gid->log_id & LLR_ID_MASK, gid->run_id & LLR_ID_MASK, gid->xid,
			 gid->issued_ms & TIME_MASK);
	if (gid->branch > 0)
		llr_branch_name(name, gid->branch, name);
}

/* Read a gid or the name of a branch.  After a failure, *gid holds nothing of use. */
bool
llr_gid_parse(const char *name, LlrGid *gid)
{
	return read_prefix(&name, "llr1") && read_field(&name, 12, &gid->log_id) &&
		   read_field(&name, 12, &gid->run_id) && read_field(&name, 16, &gid->xid) &&
		   read_field(&name, 11, &gid->issued_ms) && read_branch(name, &gid->branch);
}

/*
 * Name a branch of the transaction.  "gid" may be another branch, and may be the same memory as
 * "name".
 */
void
llr_branch_name(const char *gid, int branch, char name[LLR_NAME_SIZE])
{
	memmove(name, gid, LLR_GID_LENGTH);
	snprintf(name + LLR_GID_LENGTH, LLR_NAME_SIZE - LLR_GID_LENGTH, "_%u",
			 (unsigned) branch % (LLR_MAX_BRANCH + 1));
}

void
llr_direct_id_format(const LlrDirectId *id, char name[LLR_NAME_SIZE])
{
	snprintf(name, LLR_NAME_SIZE, "llr1n_%016" PRIx64 "_%016" PRIx64 "_%016" PRIx64, id->identity,
			 id->incarnation, id->xid);
}

bool
llr_direct_id_parse(const char *name, LlrDirectId *id)
{
	return read_prefix(&name, "llr1n") && read_field(&name, 16, &id->identity) &&
		   read_field(&name, 16, &id->incarnation) && read_field(&name, 16, &id->xid) &&
		   *name == '\0';
}

/*
 * Whether the name starts as llr's do, in any format version.  If not, it belongs to another
 * transaction manager, and is left alone.
 */
bool
llr_name_is_ours(const char *name)
{
	return read_prefix(&name, "llr") && is_digit(*name);
}

/*
 * "place" is a hash of the server and the database.  It lets a recreated extension tell the
 * branches of its predecessor, which it must report, from those of a log elsewhere, which it must
 * ignore.
 */
uint64_t
llr_log_id_make(uint64_t place, uint64_t random)
{
	return (place & HALF_ID_MASK) << HALF_ID_BITS | (random & HALF_ID_MASK);
}

bool
llr_log_id_is_from(uint64_t log_id, uint64_t place)
{
	return log_id >> HALF_ID_BITS == (place & HALF_ID_MASK);
}

/*
 * The hash behind identities: 64-bit FNV-1a, with the high half folded down because callers keep
 * the low bits.  Its values are stored, so it must never change.
 */
uint64_t
llr_hash(const char *text)
{
	uint64_t hash = UINT64_C(0xcbf29ce484222325);

	while (*text != '\0')
		hash = (hash ^ (unsigned char) *text++) * UINT64_C(0x100000001b3);
	return hash ^ hash >> 32;
}
