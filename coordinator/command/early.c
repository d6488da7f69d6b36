/*
 * early.c
 *	  Prepares the other nodes early, where a script ends with writes on the last resource.
 */
#include "command/early.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "base/spelling.h"
#include "library/session.h"

/* Prepared branches hold vacuum back, so they are not left to wait for a long script. */
#define NEAR_END_BYTES 8192

bool
early_is_near_end(const LlrTextFile *file)
{
	char rest[NEAR_END_BYTES];
	ssize_t length = 0;

	/* This fails on a pipe, whose future we cannot see. */
	if (!file->exhausted)
		length = pread(file->descriptor, rest, sizeof(rest), lseek(file->descriptor, 0, SEEK_CUR));
	return length >= 0 && (size_t) length + (file->end - file->start) < NEAR_END_BYTES &&
		   memchr(rest, '\\', (size_t) length) == NULL &&
		   memchr(file->bytes + file->start, '\\', file->end - file->start) == NULL;
}

static bool
is_write(const char *statement)
{
	char word[8] = "";

	sscanf(statement, " %7[A-Za-z]", word);
	return llr_same_word(word, "insert") || llr_same_word(word, "update") ||
		   llr_same_word(word, "delete") || llr_same_word(word, "merge");
}

bool
early_prepare(LlrSession *session, const char *node, const char *statement)
{
	LlrNode *candidate = session->nodes[llr_node_index(session, node)];
	const LlrPgNode *pg = llr_as_pg(candidate);

	/* Rolling back to a savepoint from before the prepare would doom the transaction. */
	if (!is_write(statement) ||
		!llr_commit_would_choose(&session->transaction.commit, &candidate->part) ||
		pg->server.log != LLR_PG_LOG_USABLE || pg->branch.has_own_savepoints)
		return true;
	return llr_prepare_except(session, node);
}
