/*
 * berkeley_queue.c
 *	  A kind of node of one's own: a Berkeley DB queue in the directory that "open" names.
 *
 *	cc -shared -fPIC -o berkeley_queue.so berkeley_queue.c $(pkg-config --cflags llr) -ldb
 *
 *	queue = resource: library=/path/to/berkeley_queue.so symbol=berkeley_queue open=/var/lib/queue
 *
 * One process at a time has the queue, and runs Berkeley DB's recovery as it opens it.
 */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

#include <llr_resource.h>

#include "berkeley_queue.h"

#define MAX_PREPARED 100

typedef struct Store
{
	BerkeleyQueue queue; /* first: it is what the application sees */
	int directory;
	DB_ENV *environment;
	DB_PREPLIST prepared[MAX_PREPARED];
	long prepared_count;
	char identity[2 * DB_FILE_ID_LEN + 1];
} Store;

static LlrResourceResult
conclude(int code, LlrResourceResult failure, LlrResourceError *error)
{
	if (code == 0)
		return LLR_RESOURCE_OK;
	snprintf(error->message, sizeof(error->message), "%s", db_strerror(code));
	return failure;
}

static void
close_store(void *resource)
{
	Store *store = resource;

	if (store->queue.transaction != NULL)
		store->queue.transaction->abort(store->queue.transaction);
	if (store->queue.messages != NULL)
		store->queue.messages->close(store->queue.messages, 0);

	/* This keeps the prepared transactions, which the next recovery finds in the log. */
	if (store->environment != NULL)
		store->environment->close(store->environment, 0);
	if (store->directory >= 0)
		close(store->directory);
	free(store);
}

static int
open_environment(Store *store, const char *path)
{
	int code;

	store->directory = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	if (store->directory < 0 || flock(store->directory, LOCK_EX | LOCK_NB) != 0)
		return errno == EWOULDBLOCK ? EBUSY : errno;
	code = db_env_create(&store->environment, 0);
	if (code == 0)
		code = store->environment->open(store->environment, path,
										DB_CREATE | DB_PRIVATE | DB_RECOVER | DB_INIT_LOCK |
											DB_INIT_LOG | DB_INIT_MPOOL | DB_INIT_TXN,
										0600);
	if (code == 0)
		code = store->environment->txn_recover(store->environment, store->prepared, MAX_PREPARED,
											   &store->prepared_count, DB_FIRST);
	return code;
}

static int
open_queue(Store *store)
{
	u_int8_t id[DB_FILE_ID_LEN];
	int code = db_create(&store->queue.messages, store->environment, 0);
	DB *messages = store->queue.messages;

	if (code != 0)
		return code;
	messages->set_re_len(messages, MESSAGE_SIZE);
	messages->set_re_pad(messages, 0);
	code = messages->open(messages, NULL, "queue.db", NULL, DB_QUEUE, DB_CREATE | DB_AUTO_COMMIT,
						  0600);
	if (code == 0)
		code = messages->get_mpf(messages)->get_fileid(messages->get_mpf(messages), id);
	for (size_t i = 0; code == 0 && i < sizeof(id); i++)
		snprintf(store->identity + 2 * i, 3, "%02x", id[i]);
	return code;
}

static void *
open_store(const char *path, LlrResourceError *error)
{
	Store *store = calloc(1, sizeof(Store));
	int code = store != NULL ? open_environment(store, path) : ENOMEM;

	if (code == 0)
		code = open_queue(store);
	if (code == 0)
		return store;
	conclude(code, LLR_RESOURCE_FAILED, error);
	if (store != NULL)
		close_store(store);
	return NULL;
}

/* Berkeley DB gives each file an id of its own when it creates it. */
static const char *
identify(void *resource)
{
	return ((Store *) resource)->identity;
}

static LlrResourceResult
begin(void *resource, const char *branch, LlrResourceError *error)
{
	Store *store = resource;

	(void) branch;

	/* Nothing else runs here, so a lock wait would never end: its holder is a prepared branch. */
	return conclude(store->environment->txn_begin(store->environment, NULL,
												  &store->queue.transaction, DB_TXN_NOWAIT),
					LLR_RESOURCE_FAILED, error);
}

static LlrResourceResult
prepare(void *resource, const char *branch, LlrResourceError *error)
{
	Store *store = resource;
	DB_PREPLIST entry = {.txn = store->queue.transaction};
	int code = ENOSPC;

	snprintf((char *) entry.gid, sizeof(entry.gid), "%s", branch);
	if (store->prepared_count < MAX_PREPARED)
		code = entry.txn->prepare(entry.txn, entry.gid);
	if (code == 0)
	{
		store->prepared[store->prepared_count++] = entry;
		store->queue.transaction = NULL;
	}
	return conclude(code, LLR_RESOURCE_FAILED, error);
}

/* Ending a transaction frees its handle, whatever the result. */
static DB_TXN *
take_prepared(Store *store, const char *branch)
{
	for (long i = 0; i < store->prepared_count; i++)
	{
		DB_TXN *transaction = store->prepared[i].txn;

		if (strcmp((const char *) store->prepared[i].gid, branch) != 0)
			continue;
		store->prepared[i] = store->prepared[--store->prepared_count];
		return transaction;
	}
	return NULL;
}

static DB_TXN *
take_open(Store *store)
{
	DB_TXN *transaction = store->queue.transaction;

	store->queue.transaction = NULL;
	return transaction;
}

static LlrResourceResult
end(DB_TXN *transaction, bool commit, LlrResourceError *error)
{
	if (transaction == NULL)
		return LLR_RESOURCE_NO_BRANCH;
	return conclude(commit ? transaction->commit(transaction, DB_TXN_SYNC)
						   : transaction->abort(transaction),
					LLR_RESOURCE_LOST, error);
}

static LlrResourceResult
commit(void *resource, const char *branch, LlrResourceError *error)
{
	return end(take_prepared(resource, branch), true, error);
}

static LlrResourceResult
commit_one_phase(void *resource, const char *branch, LlrResourceError *error)
{
	(void) branch;
	return end(take_open(resource), true, error);
}

static LlrResourceResult
rollback(void *resource, const char *branch, LlrResourceError *error)
{
	DB_TXN *transaction = take_prepared(resource, branch);

	return end(transaction != NULL ? transaction : take_open(resource), false, error);
}

static LlrResourceResult
list(void *resource, LlrBranchReceiver receiver, void *argument, LlrResourceError *error)
{
	const Store *store = resource;

	(void) error;
	for (long i = 0; i < store->prepared_count; i++)
		receiver(argument, (const char *) store->prepared[i].gid);
	return LLR_RESOURCE_OK;
}

const LlrResourceKind berkeley_queue = {.version = LLR_RESOURCE_VERSION,
										.open = open_store,
										.close = close_store,
										.identify = identify,
										.begin = begin,
										.prepare = prepare,
										.commit = commit,
										.commit_one_phase = commit_one_phase,
										.rollback = rollback,
										.list = list};
