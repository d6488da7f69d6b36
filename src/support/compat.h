/*
 * compat.h
 *	  The differences between the major versions of the server that llr supports.
 *
 * Only this file and compat_login.h test PG_VERSION_NUM, so support for a new major version starts
 * here.  Nothing may depend on the minor release: see docs/server-internals.md.
 */
#ifndef LLR_COMPAT_H
#define LLR_COMPAT_H

#include "access/transam.h"
#include "catalog/pg_foreign_data_wrapper.h"
#include "catalog/pg_foreign_server.h"
#include "catalog/pg_proc.h"
#include "executor/executor.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "nodes/parsenodes.h"
#include "nodes/plannodes.h"
#include "storage/latch.h"
#include "storage/lock.h"
#include "storage/proc.h"
#include "utils/acl.h"

#if PG_VERSION_NUM < 150000
#error "llr needs PostgreSQL 15 or later"
#endif

#if PG_VERSION_NUM >= 160000
#include "varatt.h"
#endif

/* These were renamed in 15.1.  Only the old names are in every release of 15. */
#if PG_VERSION_NUM < 160000
#define InitMaterializedSRF SetSingleFuncCall
#ifndef MAT_SRF_USE_EXPECTED_DESC
#define MAT_SRF_USE_EXPECTED_DESC SRF_SINGLE_USE_EXPECTED
#endif
#endif

#if PG_VERSION_NUM < 180000
#define pg_noreturn pg_attribute_noreturn()
#endif

/* Whether the assumptions that connection/fdw_internals.c lists were checked against this major. */
#define LLR_KNOWS_POSTGRES_FDW (PG_VERSION_NUM < 190000)

static inline AclResult
llr_check_server_usage(Oid server, Oid role)
{
#if PG_VERSION_NUM >= 160000
	return object_aclcheck(ForeignServerRelationId, server, role, ACL_USAGE);
#else
	return pg_foreign_server_aclcheck(server, role, ACL_USAGE);
#endif
}

static inline bool
llr_may_use_wrapper(Oid wrapper, Oid role)
{
#if PG_VERSION_NUM >= 160000
	return object_aclcheck(ForeignDataWrapperRelationId, wrapper, role, ACL_USAGE) == ACLCHECK_OK;
#else
	return pg_foreign_data_wrapper_aclcheck(wrapper, role, ACL_USAGE) == ACLCHECK_OK;
#endif
}

static inline bool
llr_may_execute(Oid function, Oid role)
{
#if PG_VERSION_NUM >= 160000
	return object_aclcheck(ProcedureRelationId, function, role, ACL_EXECUTE) == ACLCHECK_OK;
#else
	return pg_proc_aclcheck(function, role, ACL_EXECUTE) == ACLCHECK_OK;
#endif
}

/* Whether the checkpointer has been through its start, in which it publishes the settings. */
static inline bool
llr_checkpointer_has_started(void)
{
#if PG_VERSION_NUM >= 180000
	return ProcGlobal->checkpointerProc != INVALID_PROC_NUMBER;
#else
	return ProcGlobal->checkpointerLatch != NULL;
#endif
}

/* The oldest id that the commit log still has.  The caller holds XactTruncationLock. */
static inline TransactionId
llr_oldest_clog_xid(void)
{
#if PG_VERSION_NUM >= 170000
	return TransamVariables->oldestClogXid;
#else
	return ShmemVariableCache->oldestClogXid;
#endif
}

/* Whether this backend holds the lock in exactly this mode. */
static inline bool
llr_holds_lock(const LOCKTAG *tag, LOCKMODE mode)
{
#if PG_VERSION_NUM >= 170000
	return LockHeldByMe(tag, mode, false);
#else
	return LockHeldByMe(tag, mode);
#endif
}

/* Have a foreign scan run as a role, and so use that role's user mapping. */
static inline void
llr_scan_as_role(ForeignScan *plan, RangeTblEntry *range, Oid role)
{
#if PG_VERSION_NUM >= 160000
	plan->checkAsUser = role;
#else
	range->checkAsUser = role;
#endif
}

/* The range table index of a foreign scan's table, or of the first table of its join. */
static inline Index
llr_first_scanned(const ForeignScan *plan)
{
	if (plan->scan.scanrelid > 0)
		return plan->scan.scanrelid;
#if PG_VERSION_NUM >= 160000
	return bms_next_member(plan->fs_base_relids, -1);
#else
	return bms_next_member(plan->fs_relids, -1);
#endif
}

/* The role whose user mapping a foreign scan uses.  "range" is that of llr_first_scanned(). */
static inline Oid
llr_role_of_scan(const ForeignScan *plan, const RangeTblEntry *range)
{
#if PG_VERSION_NUM >= 160000
	return OidIsValid(plan->checkAsUser) ? plan->checkAsUser : GetUserId();
#else
	return OidIsValid(range->checkAsUser) ? range->checkAsUser : GetUserId();
#endif
}

/* The role whose user mapping a modification of a foreign table uses. */
static inline Oid
llr_role_of_modify(ResultRelInfo *target, EState *executor)
{
#if PG_VERSION_NUM >= 160000
	return ExecGetResultRelCheckAsUser(target, executor);
#else
	const ResultRelInfo *named =
		target->ri_RangeTableIndex != 0 ? target : target->ri_RootResultRelInfo;
	Oid role = exec_rt_fetch(named->ri_RangeTableIndex, executor)->checkAsUser;

	return OidIsValid(role) ? role : GetUserId();
#endif
}

/* The index of a table's primary key, unless that is deferrable; else InvalidOid. */
static inline Oid
llr_primary_key_index(Relation table)
{
#if PG_VERSION_NUM >= 180000
	return RelationGetPrimaryKeyIndex(table, false);
#else
	return RelationGetPrimaryKeyIndex(table);
#endif
}

/* Add the index entries for a row that has just been inserted. */
static inline void
llr_insert_index_entries(ResultRelInfo *target, TupleTableSlot *row, EState *executor)
{
#if PG_VERSION_NUM >= 160000
	(void) ExecInsertIndexTuples(target, row, executor, false, false, NULL, NIL, false);
#else
	(void) ExecInsertIndexTuples(target, row, executor, false, false, NULL, NIL);
#endif
}

/* No resource owner tracks the set, so the caller must free it, even after an error. */
static inline WaitEventSet *
llr_create_wait_set(int size)
{
#if PG_VERSION_NUM >= 170000
	return CreateWaitEventSet(NULL, size);
#else
	return CreateWaitEventSet(CurrentMemoryContext, size);
#endif
}

#endif
