/*
 * unregistered.h
 *	  Notices writes to foreign servers that are not nodes.
 */
#ifndef LLR_UNREGISTERED_H
#define LLR_UNREGISTERED_H

#include "foreign/foreign.h"

extern bool llr_unregistered_was_written(void);
extern void llr_unregistered_report(void);
extern void llr_unregistered_refuse(void);
extern void llr_unregistered_refuse_takeover(const ForeignServer *server);

/* For the hooks and the transaction callbacks. */
extern void llr_unregistered_note_truncate(void);
extern void llr_unregistered_end_transaction(void);
extern void llr_unregistered_install(void);

#endif
