/*
 * llr_resource.h
 *	  libllr: using nodes that are not PostgreSQL, and writing a kind of your own.
 *
 * Such a node joins a transaction when it is first used, as any other does.  Its branch needs a
 * name from the start, and the name comes from the last resource.  So the last resource is chosen
 * at that moment, and must be running then.
 *
 * docs/other-databases.md describes the addresses of these nodes, and their limits.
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

	/* The kind of a node, whose index runs from 0 to llr_node_count() - 1. */
	extern LlrKind llr_node_kind(LlrSession *session, int index);

	/*
	 * Bring a MariaDB node into the transaction, and return its MYSQL handle; NULL on failure.  The
	 * handle belongs to the session, so do not close it.  Ask for it again in each transaction, and
	 * read every result before the next llr call that uses the node.  llr_exec() and
	 * llr_exec_rows() work on such a node too.
	 */
	extern struct st_mysql *llr_mariadb(LlrSession *session, const char *node);

	/*
	 * Bring an "xa:" or "resource:" node into the transaction; NULL on failure.  For "resource:"
	 * the result is what the kind's open() returned.  For "xa:" it only shows success: work through
	 * the product's own interface, in the same thread.  Call this again in each transaction.
	 */
	extern void *llr_resource(LlrSession *session, const char *node);

	/*
	 * Open such a node outside a transaction, with the same result as llr_resource().  Use it when
	 * the product's handles must be made after xa_open() and before the first transaction.
	 */
	extern void *llr_resource_open(LlrSession *session, const char *node);

	/* ---- Writing a kind ---- */

#define LLR_RESOURCE_VERSION 1

	/*
	 * What a function of a kind returns.  The outcome that llr reports relies on it, so when you
	 * cannot tell whether a call took effect, return LOST and not FAILED.
	 */
	typedef enum LlrResourceResult
	{
		LLR_RESOURCE_OK = 0,
		LLR_RESOURCE_READ_ONLY = 1,   /* from prepare: the branch changed nothing, and is over */
		LLR_RESOURCE_ROLLED_BACK = 2, /* the resource has rolled the branch back */
		LLR_RESOURCE_NO_BRANCH = 3,   /* the resource does not know the branch */
		LLR_RESOURCE_BUSY = 4,        /* nothing happened; ask again soon */
		LLR_RESOURCE_FAILED = 5,      /* nothing was committed, and nothing will be by this call */
		LLR_RESOURCE_LOST = 6, /* it may have happened; llr closes and reopens the resource */

		/* The resource has ended the branch by itself, and lists it until forget(). */
		LLR_RESOURCE_HEURISTIC_COMMIT = 7,
		LLR_RESOURCE_HEURISTIC_ROLLBACK = 8,
		LLR_RESOURCE_HEURISTIC_MIXED = 9,  /* a part committed, and the rest rolled back */
		LLR_RESOURCE_HEURISTIC_HAZARD = 10 /* it may have ended, and nobody knows how */
	} LlrResourceResult;

	/*
	 * Says why a call failed.  Fill in the message when you return any result but OK, or NULL from
	 * open().  The SQLSTATE is optional: llr has a default.
	 */
	typedef struct LlrResourceError
	{
		char sqlstate[6];
		char message[512];
	} LlrResourceError;

	/*
	 * A function that acts on one branch.  "resource" is what open() returned.  The branch's name
	 * is 64 printable ASCII characters, and is valid only during the call.
	 */
	typedef LlrResourceResult (*LlrResourceStep)(void *resource, const char *branch,
												 LlrResourceError *error);

	/* list() calls this for each branch, passing on its own "argument".  llr copies the name. */
	typedef void (*LlrBranchReceiver)(void *argument, const char *branch);

	/*
	 * A shared library exports one of these, and the configuration names both:
	 *
	 *	queue = resource: library=/usr/local/lib/queue.so symbol=queue_kind open=/var/lib/queue
	 *
	 * The functions run in the session's thread, may block, and must not call libllr.  An opened
	 * resource has one branch open at a time.  Only forget may be NULL.
	 */
	typedef struct LlrResourceKind
	{
		int version; /* LLR_RESOURCE_VERSION */

		/*
		 * open() returns your own state for the other functions, or NULL on failure.  close() must
		 * roll back an open branch, and keep the prepared ones.
		 */
		void *(*open)(const char *open_string, LlrResourceError *error);
		void (*close)(void *resource);

		/*
		 * Return text that is the same wherever this store is opened, and differs for any other
		 * store.  Recovery believes that a branch has ended only on the word of the store that
		 * prepared it.
		 */
		const char *(*identify)(void *resource);

		/* Begin a branch, to which the application's work on the resource then belongs. */
		LlrResourceStep begin;

		/* OK promises that commit can succeed, even after a crash and in another process. */
		LlrResourceStep prepare;

		/* Commit a prepared branch, perhaps another process's.  OK promises that it is durable. */
		LlrResourceStep commit;

		/* Called in place of prepare and commit when the transaction used no other node. */
		LlrResourceStep commit_one_phase;

		/*
		 * Roll back an open or a prepared branch.  This is also called after a prepare or a
		 * commit_one_phase that failed, and may then return NO_BRANCH.
		 */
		LlrResourceStep rollback;

		/*
		 * Pass the receiver every branch that is prepared or awaits forget.  If you cannot list
		 * them all, do not return OK: llr takes a branch that is missing to have ended, and deletes
		 * the record that says to commit it.
		 */
		LlrResourceResult (*list)(void *resource, LlrBranchReceiver receiver, void *argument,
								  LlrResourceError *error);

		/*
		 * Forget a branch with a HEURISTIC result.  It is in llr.heuristics by now, unless it was a
		 * one-phase commit that wholly committed or wholly rolled back.
		 */
		LlrResourceStep forget;
	} LlrResourceKind;

#ifdef __cplusplus
}
#endif

#endif /* LLR_RESOURCE_H */
