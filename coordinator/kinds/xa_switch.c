/*
 * xa_switch.c
 *	  An X/Open resource manager, as an LlrResourceKind.  The table "codes" gives the meaning of
 *	  every return code.
 */
#include "kinds/resource.h"

#include <limits.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "kinds/symbol.h"

#define NAME_LENGTH (LLR_NAME_SIZE - 1)
#define QUALIFIER "llr"
#define QUALIFIER_LENGTH ((int) sizeof(QUALIFIER) - 1)
#define FIRST_SCAN_SIZE 64

typedef struct Manager
{
	const XaSwitch *entries;
	int rmid;
	pthread_t thread; /* XA ties a resource manager to the thread that opened it */
	bool associated;  /* between xa_start and xa_end */
	char current[LLR_NAME_SIZE];
	char identity[XA_NAME_SIZE + XA_INFO_SIZE];
} Manager;

#define CODE(name, result, sqlstate)                                                               \
	{                                                                                              \
		name, LLR_RESOURCE_##result, #name, sqlstate                                               \
	}

static const struct
{
	int code;
	LlrResourceResult result;
	const char *name;
	const char *sqlstate; /* "" leaves it to the result */
} codes[] = {
	CODE(XA_OK, OK, ""),
	CODE(XA_RDONLY, READ_ONLY, ""),
	CODE(XA_RETRY, BUSY, ""),
	CODE(XA_HEURMIX, HEURISTIC_MIXED, ""),
	CODE(XA_HEURRB, HEURISTIC_ROLLBACK, LLR_STATE_ROLLED_BACK),
	CODE(XA_HEURCOM, HEURISTIC_COMMIT, ""),
	CODE(XA_HEURHAZ, HEURISTIC_HAZARD, ""),
	CODE(XA_NOMIGRATE, FAILED, ""),
	CODE(XA_RBROLLBACK, ROLLED_BACK, LLR_STATE_ROLLED_BACK),
	CODE(XA_RBCOMMFAIL, ROLLED_BACK, LLR_STATE_ROLLED_BACK),
	CODE(XA_RBDEADLOCK, ROLLED_BACK, "40P01"),
	CODE(XA_RBINTEGRITY, ROLLED_BACK, "40002"),
	CODE(XA_RBOTHER, ROLLED_BACK, LLR_STATE_ROLLED_BACK),
	CODE(XA_RBPROTO, ROLLED_BACK, LLR_STATE_ROLLED_BACK),
	CODE(XA_RBTIMEOUT, ROLLED_BACK, LLR_STATE_ROLLED_BACK),
	CODE(XA_RBTRANSIENT, ROLLED_BACK, "40001"),
	CODE(XAER_ASYNC, FAILED, ""),
	CODE(XAER_RMERR, FAILED, ""),
	CODE(XAER_NOTA, NO_BRANCH, ""),
	CODE(XAER_INVAL, FAILED, ""),
	CODE(XAER_PROTO, FAILED, ""),
	CODE(XAER_RMFAIL, LOST, ""),
	CODE(XAER_DUPID, FAILED, ""),
	CODE(XAER_OUTSIDE, FAILED, ""),
};

static LlrResourceResult
translate(const char *function, int code, LlrResourceError *error)
{
	for (int i = 0; i < LLR_LENGTH(codes); i++)
	{
		if (codes[i].code != code)
			continue;
		if (codes[i].sqlstate[0] != '\0')
			snprintf(error->sqlstate, sizeof(error->sqlstate), "%s", codes[i].sqlstate);
		snprintf(error->message, sizeof(error->message), "%s returned %s", function, codes[i].name);
		return codes[i].result;
	}
	snprintf(error->message, sizeof(error->message), "%s returned %d, which XA does not define",
			 function, code);
	return LLR_RESOURCE_LOST;
}

static LlrResourceResult
refuse(LlrResourceError *error, const char *message)
{
	snprintf(error->message, sizeof(error->message), "%s", message);
	return LLR_RESOURCE_FAILED;
}

static int
call(const Manager *manager, XaEntry entry, const char *branch, long flags)
{
	XaId id = {LLR_XA_FORMAT, (long) strnlen(branch, NAME_LENGTH), QUALIFIER_LENGTH, {0}};

	memcpy(id.data, branch, (size_t) id.global_length);
	memcpy(id.data + id.global_length, QUALIFIER, QUALIFIER_LENGTH);
	return entry(&id, manager->rmid, flags);
}

static int
dissociate(Manager *manager, long flags)
{
	if (!manager->associated)
		return XA_OK;
	manager->associated = false;
	return call(manager, manager->entries->end, manager->current, flags);
}

/* ---- Opening and closing ---- */

/* Returns why the symbol cannot be used, or NULL. */
static const char *
find_fault(const XaSwitch *entries)
{
	static const char no_switch[] = "the symbol is not an xa_switch_t; an LlrResourceKind needs "
									"\"resource:\" in place of \"xa:\"";

	/* A table of other functions has addresses even where a switch has its two numbers. */
	if (!llr_symbol_is_data(entries, sizeof(XaSwitch)) || LLR_IS_CODE(entries->flags) ||
		LLR_IS_CODE(entries->version))
		return no_switch;
	if ((entries->flags & TMREGISTER) != 0)
		return "the switch needs dynamic registration; name the library's static switch";

	/* A manager that never ends a branch by itself can do without xa_forget. */
	if (LLR_IS_CODE(entries->open) && LLR_IS_CODE(entries->close) && LLR_IS_CODE(entries->start) &&
		LLR_IS_CODE(entries->end) && LLR_IS_CODE(entries->rollback) &&
		LLR_IS_CODE(entries->prepare) && LLR_IS_CODE(entries->commit) &&
		LLR_IS_CODE(entries->recover) && (entries->forget == NULL || LLR_IS_CODE(entries->forget)))
		return NULL;
	return no_switch;
}

void *
llr_xa_open(const XaSwitch *entries, const LlrAddress *address, LlrResourceError *error)
{
	char info[XA_INFO_SIZE];
	const char *fault = find_fault(entries);
	Manager *manager;

	if (fault != NULL)
	{
		refuse(error, fault);
		return NULL;
	}
	manager = calloc(1, sizeof(Manager));
	if (manager == NULL)
	{
		*error = (LlrResourceError){LLR_STATE_OUT_OF_MEMORY, "out of memory"};
		return NULL;
	}
	snprintf(info, sizeof(info), "%s", address->open != NULL ? address->open : "");
	snprintf(manager->identity, sizeof(manager->identity), "%.*s/%s", XA_NAME_SIZE - 1,
			 entries->name, address->identity != NULL ? address->identity : info);
	manager->entries = entries;
	manager->thread = pthread_self();

	/* Sessions share nothing, yet all in a process must give one resource manager one number. */
	manager->rmid = (int) ((llr_hash(address->symbol) * 31 + llr_hash(info)) % INT_MAX) + 1;
	if (translate("xa_open", entries->open(info, manager->rmid, TMNOFLAGS), error) ==
		LLR_RESOURCE_OK)
		return manager;
	free(manager);
	return NULL;
}

static void
close_manager(void *resource)
{
	Manager *manager = resource;
	char info[XA_INFO_SIZE] = "";

	if (manager->associated)
	{
		dissociate(manager, TMFAIL);
		call(manager, manager->entries->rollback, manager->current, TMNOFLAGS);
	}
	manager->entries->close(info, manager->rmid, TMNOFLAGS);
	free(manager);
}

static const char *
identify(void *resource)
{
	return ((Manager *) resource)->identity;
}

/* ---- Branches ---- */

static LlrResourceResult
begin(void *resource, const char *branch, LlrResourceError *error)
{
	Manager *manager = resource;
	LlrResourceResult result;

	if (!pthread_equal(manager->thread, pthread_self()))
		return refuse(error, "another thread has opened it");
	snprintf(manager->current, sizeof(manager->current), "%s", branch);
	result =
		translate("xa_start", call(manager, manager->entries->start, branch, TMNOFLAGS), error);
	manager->associated = result == LLR_RESOURCE_OK;

	/* The branch is only marked, and stays until it is rolled back. */
	if (result == LLR_RESOURCE_ROLLED_BACK)
		call(manager, manager->entries->rollback, branch, TMNOFLAGS);
	return result;
}

/* Whatever xa_end says, nothing has been prepared or committed, and a rollback follows. */
static bool
end_work(Manager *manager, LlrResourceError *error)
{
	LlrResourceResult result = translate("xa_end", dissociate(manager, TMSUCCESS), error);

	/* After any other answer the thread may still be in the branch, which bars xa_rollback. */
	manager->associated = result != LLR_RESOURCE_OK && result != LLR_RESOURCE_ROLLED_BACK &&
						  result != LLR_RESOURCE_NO_BRANCH;
	return result == LLR_RESOURCE_OK;
}

static LlrResourceResult
prepare(void *resource, const char *branch, LlrResourceError *error)
{
	Manager *manager = resource;

	if (!end_work(manager, error))
		return LLR_RESOURCE_FAILED;
	return translate("xa_prepare", call(manager, manager->entries->prepare, branch, TMNOFLAGS),
					 error);
}

static LlrResourceResult
commit_with(Manager *manager, const char *branch, long flags, LlrResourceError *error)
{
	int code = call(manager, manager->entries->commit, branch, flags);
	LlrResourceResult result = translate("xa_commit", code, error);

	/* From xa_commit alone, this code means that the work has been rolled back. */
	return code == XAER_RMERR ? LLR_RESOURCE_ROLLED_BACK : result;
}

static LlrResourceResult
commit(void *resource, const char *branch, LlrResourceError *error)
{
	return commit_with(resource, branch, TMNOFLAGS, error);
}

static LlrResourceResult
commit_one_phase(void *resource, const char *branch, LlrResourceError *error)
{
	if (!end_work(resource, error))
		return LLR_RESOURCE_FAILED;
	return commit_with(resource, branch, TMONEPHASE, error);
}

static LlrResourceResult
rollback(void *resource, const char *branch, LlrResourceError *error)
{
	Manager *manager = resource;

	dissociate(manager, TMFAIL);
	return translate("xa_rollback", call(manager, manager->entries->rollback, branch, TMNOFLAGS),
					 error);
}

static LlrResourceResult
forget(void *resource, const char *branch, LlrResourceError *error)
{
	Manager *manager = resource;

	if (manager->entries->forget == NULL)
		return refuse(error, "the switch has no xa_forget");
	return translate("xa_forget", call(manager, manager->entries->forget, branch, TMNOFLAGS),
					 error);
}

/* ---- Listing ---- */

/* After a crash, Berkeley DB lists an XID's data with neither its format nor its lengths. */
static bool
is_ours(const XaId *id)
{
	bool whole = id->format == LLR_XA_FORMAT && id->global_length == NAME_LENGTH &&
				 id->qualifier_length == QUALIFIER_LENGTH;
	bool bare = id->format == 0 && id->global_length == 0;

	return (whole || bare) && memcmp(id->data + NAME_LENGTH, QUALIFIER, QUALIFIER_LENGTH) == 0;
}

/* The whole scan is one call: one in several may miss a branch while others come and go. */
static LlrResourceResult
list(void *resource, LlrBranchReceiver receiver, void *argument, LlrResourceError *error)
{
	Manager *manager = resource;

	for (long size = FIRST_SCAN_SIZE;; size *= 4)
	{
		XaId *ids = calloc((size_t) size, sizeof(XaId));
		int count;

		if (ids == NULL)
			return refuse(error, "out of memory");
		count = manager->entries->recover(ids, size, manager->rmid, TMSTARTRSCAN | TMENDRSCAN);
		for (int i = 0; count < size && i < count; i++)
		{
			if (!is_ours(&ids[i]))
				continue;
			ids[i].data[NAME_LENGTH] = '\0';
			receiver(argument, ids[i].data);
		}
		free(ids);
		if (count < size)
			return count < 0 ? translate("xa_recover", count, error) : LLR_RESOURCE_OK;
	}
}

const LlrResourceKind llr_xa_kind = {.version = LLR_RESOURCE_VERSION,
									 .close = close_manager,
									 .identify = identify,
									 .begin = begin,
									 .prepare = prepare,
									 .commit = commit,
									 .commit_one_phase = commit_one_phase,
									 .rollback = rollback,
									 .list = list,
									 .forget = forget};
