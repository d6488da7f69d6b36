/*
 * xa_switch.c
 *	  Presents an X/Open XA resource manager as an LlrResourceKind.
 *
 * A resource manager exports a "switch", its table of xa_*() functions.  With this adapter, the
 * rest of llr treats an "xa:" node like a "resource:" node; only the opening differs.  The table
 * "codes" gives the meaning of every return code.
 *
 * In XA the application's work names no transaction.  It belongs to the branch with which the
 * calling thread is "associated", from xa_start to xa_end, and the association must end before the
 * branch can prepare, commit or roll back.
 *
 * The XID of a branch has the format LLR_XA_FORMAT, the branch's name as its global part, and the
 * qualifier "llr".  Recovery finds the branches of earlier releases by that layout, so it must not
 * change.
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

/* An open resource manager.  This is the "resource" that each function of llr_xa_kind gets. */
typedef struct Manager
{
	const XaSwitch *entries;
	int rmid;                    /* the number by which each call names the resource manager */
	pthread_t thread;            /* XA ties a resource manager to the thread that opened it */
	bool associated;             /* between xa_start and xa_end */
	char current[LLR_NAME_SIZE]; /* the branch that was last begun */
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
	const char *sqlstate; /* "" lets resource.c choose one from the result */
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

/*
 * Turn the return code of an XA function into a result, and describe it in *error.  A code that XA
 * does not define could mean anything, and so counts as LOST.
 */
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

/* Call a function of the switch with the XID of a branch, and return its code. */
static int
call(const Manager *manager, XaEntry entry, const char *branch, long flags)
{
	XaId id = {LLR_XA_FORMAT, (long) strnlen(branch, NAME_LENGTH), QUALIFIER_LENGTH, {0}};

	memcpy(id.data, branch, (size_t) id.global_length);
	memcpy(id.data + id.global_length, QUALIFIER, QUALIFIER_LENGTH);
	return entry(&id, manager->rmid, flags);
}

/* Call xa_end if the thread is associated with a branch.  "flags" is TMSUCCESS or TMFAIL. */
static int
dissociate(Manager *manager, long flags)
{
	if (!manager->associated)
		return XA_OK;
	manager->associated = false;
	return call(manager, manager->entries->end, manager->current, flags);
}

/* ---- Opening and closing ---- */

/* Return the reason why the symbol cannot be used as a switch, or NULL if it can. */
static const char *
find_fault(const XaSwitch *entries)
{
	static const char no_switch[] = "the symbol is not an xa_switch_t; an LlrResourceKind needs "
									"\"resource:\" in place of \"xa:\"";

	/* Some other table of functions would have code addresses where a switch has two numbers. */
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

/*
 * Check the switch and call xa_open.  Returns the resource for the functions of llr_xa_kind; or
 * fills in the error, and returns NULL.
 *
 * This takes the place of the kind's open(), which would get neither the switch nor the "identity"
 * option.
 */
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

	/*
	 * All sessions of a process must give one resource manager the same number.  The library keeps
	 * no global state in which to count, so derive the number from the address.
	 */
	manager->rmid = (int) ((llr_hash(address->symbol) * 31 + llr_hash(info)) % INT_MAX) + 1;
	if (translate("xa_open", entries->open(info, manager->rmid, TMNOFLAGS), error) ==
		LLR_RESOURCE_OK)
		return manager;
	free(manager);
	return NULL;
}

/* An LlrResourceKind must roll back an open branch when it is closed, and xa_close need not. */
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

	/* XA_RB* from xa_start only marks the branch, which stays until it is rolled back. */
	if (result == LLR_RESOURCE_ROLLED_BACK)
		call(manager, manager->entries->rollback, branch, TMNOFLAGS);
	return result;
}

/*
 * End the association before a prepare or a one-phase commit.  If this fails, then whatever xa_end
 * has said, nothing has been prepared or committed.  So the callers return FAILED and never LOST,
 * and a rollback follows.
 */
static bool
end_work(Manager *manager, LlrResourceError *error)
{
	LlrResourceResult result = translate("xa_end", dissociate(manager, TMSUCCESS), error);

	/*
	 * After an answer other than these, the thread may still be associated.  That would bar
	 * xa_rollback, so rollback() must try xa_end again.
	 */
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

	/* From xa_commit, unlike the other functions, this code means that the work is rolled back. */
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

/*
 * Whether an XID has llr's layout.  After a crash, Berkeley DB lists an XID with its data but with
 * zeroes for its format and lengths, so that form is accepted too.
 */
static bool
is_ours(const XaId *id)
{
	bool whole = id->format == LLR_XA_FORMAT && id->global_length == NAME_LENGTH &&
				 id->qualifier_length == QUALIFIER_LENGTH;
	bool bare = id->format == 0 && id->global_length == 0;

	return (whole || bare) && memcmp(id->data + NAME_LENGTH, QUALIFIER, QUALIFIER_LENGTH) == 0;
}

/*
 * List llr's branches with xa_recover.
 *
 * The whole scan is one call, repeated with a larger array until the array is not filled.  A scan
 * in several calls could miss a branch while others come and go, and its record would then be
 * deleted.
 */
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

/* There is no open(): see llr_xa_open(). */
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
