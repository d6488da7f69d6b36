/*
 * pg_cancel.h
 *	  A cancel request that does not block.
 */
#ifndef LLR_PG_CANCEL_H
#define LLR_PG_CANCEL_H

#include <libpq-fe.h>

/* Returns a descriptor that turns readable once the request is over, or -1.  Close it any time. */
extern int llr_pg_cancel_start(PGconn *connection);

#endif
