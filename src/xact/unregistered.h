/*
 * unregistered.h
 *	  Notices writes to foreign servers that are not nodes.
 */
#ifndef LLR_UNREGISTERED_H
#define LLR_UNREGISTERED_H

#include "foreign/foreign.h"

extern void llr_unregistered_install(void);
extern void llr_unregistered_refuse(void);
extern void llr_unregistered_report(void);
extern bool llr_unregistered_was_written(void);
extern void llr_unregistered_refuse_takeover(const ForeignServer *server);
extern void llr_unregistered_note_truncate(void);
extern void llr_unregistered_end_transaction(void);

#endif
