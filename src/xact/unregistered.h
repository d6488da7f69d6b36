/*
 * unregistered.h
 *	  Notices writes to foreign servers that are not nodes.
 */
#ifndef LLR_UNREGISTERED_H
#define LLR_UNREGISTERED_H

#include "foreign/foreign.h"

extern void llr_unregistered_install(void); /* when the module is loaded */
extern void llr_unregistered_refuse(void);  /* after a statement, if that is an error */
extern void llr_unregistered_report(void);  /* at the commit */

/* Whether the transaction may have written to a foreign table of a server that is not a node. */
extern bool llr_unregistered_was_written(void);

/* Before a server becomes a node: such a write would commit on its own, and no longer be noticed.
 */
extern void llr_unregistered_refuse_takeover(const ForeignServer *server);
extern void llr_unregistered_note_truncate(void);
extern void llr_unregistered_end_transaction(void);

#endif
