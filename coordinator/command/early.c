/*
 * early.c
 *	  Prepares the other nodes early, when a script ends with writes on the last resource.
 *
 * The rows that those last statements change are then locked for one forced write instead of three.
 * But once the others are prepared, they can take no more statements, so we must be sure that the
 * script will not turn to them again.  run.c calls early_is_near_end() after each backslash command
 * that leaves one node chosen and, if that says yes, early_prepare() before the next statement.
 */
#include "command/early.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "base/spelling.h"
#include "library/session.h"

/* Prepared branches hold vacuum back, so they are not left waiting for more script than this. */
#define NEAR_END_BYTES 8192

/*
 * Is the rest of the script short, and free of backslashes, so that it cannot hold another \node?
 * This never waits for input.
 */
bool
early_is_near_end(const LlrTextFile *file)
{
	char rest[NEAR_END_BYTES];
	ssize_t length = 0;

	/* Look ahead without moving the file position.  On a pipe this fails, and the answer is no. */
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

/*
 * Prepare all other nodes, if the statement looks like a write and its node is then sure to be the
 * last resource of a two-phase commit.  Otherwise do nothing.  Returns false only if preparing
 * failed, and the session then has the error.
 */
bool
early_prepare(LlrSession *session, const char *node, const char *statement)
{
	LlrNode *candidate = session->nodes[llr_node_index(session, node)];
	const LlrPgNode *pg = llr_as_pg(candidate);

	/*
	 * A savepoint rules it out: rolling back to one from before the prepare dooms the transaction.
	 */
	if (!is_write(statement) ||
		!llr_commit_would_choose(&session->transaction.commit, &candidate->part) ||
		pg->server.log != LLR_PG_LOG_USABLE || pg->branch.has_own_savepoints)
		return true;
	return llr_prepare_except(session, node);
}
