/*
 * llr_resource.h
 *	  libllr: nodes that are not PostgreSQL, and how to write a kind of your own.
 *
 * Such a node joins a transaction when it is first used, as any other does.  Its branch needs its
 * name from the start, so that is also when the last resource is chosen.
 */
#ifndef LLR_RESOURCE_H
#define LLR_RESOURCE_H

#include "llr.h"

#ifdef __cplusplus
extern "C"
{
#endif

	/* ---- Using a node ---- */

	typedef enum LlrKind
	{
		LLR_KIND_NONE = 0, /* there is no node with that index */
		LLR_KIND_POSTGRESQL = 1,
		LLR_KIND_MARIADB = 2, /* or MySQL */
		LLR_KIND_XA = 3,
		LLR_KIND_RESOURCE = 4
	} LlrKind;

	extern LlrKind llr_node_kind(LlrSession *session, int index);

	/*
	 * The MYSQL of a MariaDB node, inside the transaction; NULL on failure.  It belongs to the
	 * session.  Ask again in each transaction, and read every result before another call that uses
	 * the node.  llr_exec() and llr_exec_rows() work on such a node too.
	 */
	extern struct st_mysql *llr_mariadb(LlrSession *session, const char *node);

	/*
	 * Bring an "xa:" or "resource:" node into the transaction; NULL on failure.  For "resource:"
	 * the result is what the kind's open() returned.  Ask again in each transaction.
	 */
	extern void *llr_resource(LlrSession *session, const char *node);

	/* The same outside a transaction, for what must be set up after xa_open() and before one. */
	extern void *llr_resource_open(LlrSession *session, const char *node);

	/* ---- Writing a kind ---- */

#define LLR_RESOURCE_VERSION 1

	typedef enum LlrResourceResult
	{
		LLR_RESOURCE_OK = 0,
		LLR_RESOURCE_READ_ONLY = 1,   /* from prepare: it changed nothing, and has ended */
		LLR_RESOURCE_ROLLED_BACK = 2, /* the resource has rolled the branch back */
		LLR_RESOURCE_NO_BRANCH = 3,
		LLR_RESOURCE_BUSY = 4,   /* nothing happened; ask again soon */
		LLR_RESOURCE_FAILED = 5, /* nothing was committed, and nothing will be by this call */
		LLR_RESOURCE_LOST = 6,   /* it may have happened; the resource is closed, and opened anew */

		/* The resource has ended the branch by itself, and lists it until forget(). */
		LLR_RESOURCE_HEURISTIC_COMMIT = 7,
		LLR_RESOURCE_HEURISTIC_ROLLBACK = 8,
		LLR_RESOURCE_HEURISTIC_MIXED = 9,
		LLR_RESOURCE_HEURISTIC_HAZARD = 10 /* it may have, and cannot tell how */
	} LlrResourceResult;

	/* Starts as all zeroes.  Fill it in with any result but OK; the SQLSTATE is optional. */
	typedef struct LlrResourceError
	{
		char sqlstate[6];
		char message[512];
	} LlrResourceError;

	/* A branch's name is 64 printable ASCII characters, and lasts for the call. */
	typedef LlrResourceResult (*LlrResourceStep)(void *resource, const char *branch,
												 LlrResourceError *error);

	typedef void (*LlrBranchReceiver)(void *argument, const char *branch);

	/*
	 * A shared library exports one of these, and the configuration names both:
	 *
	 *	queue = resource: library=/usr/local/lib/queue.so symbol=queue_kind open=/var/lib/queue
	 *
	 * The functions run in the session's thread, may block, and must not call the library.  An
	 * opened resource has one branch open at a time.  Only forget may be NULL.
	 */
	typedef struct LlrResourceKind
	{
		int version; /* LLR_RESOURCE_VERSION */

		/* NULL on failure.  Closing rolls back an open branch, and keeps the prepared ones. */
		void *(*open)(const char *open_string, LlrResourceError *error);
		void (*close)(void *resource);

		/* Text that is the same wherever this store is opened, and differs for any other store. */
		const char *(*identify)(void *resource);

		LlrResourceStep begin;

		/* OK promises that commit can succeed, even after a crash and in another process. */
		LlrResourceStep prepare;

		/* For a prepared branch, which another process may have begun.  OK means durable. */
		LlrResourceStep commit;

		/* Instead of prepare and commit, when no other node was used. */
		LlrResourceStep commit_one_phase;

		/* For an open or a prepared branch.  It also follows a prepare or a commit_one_phase that
		 * failed, and may then find NO_BRANCH. */
		LlrResourceStep rollback;

		/* Every branch that is prepared or awaits forget.  To miss one is to lose its record. */
		LlrResourceResult (*list)(void *resource, LlrBranchReceiver receiver, void *argument,
								  LlrResourceError *error);

		/* Called once a heuristic ending is in llr.heuristics. */
		LlrResourceStep forget;
	} LlrResourceKind;

#ifdef __cplusplus
}
#endif

#endif /* LLR_RESOURCE_H */
