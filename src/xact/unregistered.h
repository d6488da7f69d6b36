/*
 * unregistered.h
 *	  Notices writes to foreign servers that are not nodes.
 */
#ifndef LLR_UNREGISTERED_H
#define LLR_UNREGISTERED_H

#include "foreign/foreign.h"

extern void llr_foreign_watch_unregistered(void);  /* when the module is loaded */
extern void llr_foreign_refuse_unregistered(void); /* after a statement, if that is an error */
extern void llr_foreign_check_unregistered(void);  /* at the commit */

/* Whether the transaction may have written to a foreign table of a server that is not a node. */
extern bool llr_foreign_wrote_unregistered(void);

/* Before a server becomes a node: such a write would commit on its own, and no longer be noticed.
 */
extern void llr_foreign_refuse_earlier_write(const ForeignServer *server);

#endif
