/*
 * hub.c
 *	  Tells a coordinator outside this server whether the transaction has written.
 */
#include "postgres.h"

#include "access/xact.h"
#include "fmgr.h"
#include "utils/builtins.h"

#include "decision.h"

PG_FUNCTION_INFO_V1(llr_gid_if_assigned);

Datum
llr_gid_if_assigned(PG_FUNCTION_ARGS)
{
	const char *gid;

	if (!TransactionIdIsValid(GetTopTransactionIdIfAny()))
		PG_RETURN_NULL();

	/* Given no gid, the library enlists before it prepares anything, and is refused then. */
	gid = llr_decision_offer();
	if (gid == NULL)
		gid = psprintf(UINT64_FORMAT, U64FromFullTransactionId(GetTopFullTransactionId()));
	PG_RETURN_TEXT_P(cstring_to_text(gid));
}
