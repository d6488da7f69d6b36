/*
 * foreign_share.h
 *	  Makes postgres_fdw's remote transactions branches of ours.
 */
#ifndef LLR_FOREIGN_SHARE_H
#define LLR_FOREIGN_SHARE_H

#include "connection/share.h"

extern void llr_foreign_refuse_unshared(Oid server);
extern LlrConnection *llr_foreign_join(LlrFdwEntry *entry, bool writing);
extern void llr_foreign_leave_cursor(ForeignScanState *scan);
extern LlrConnection *llr_foreign_share(const ForeignServer *server, Oid mapping);
extern void llr_foreign_catch_up(LlrConnection *connection);

#endif
