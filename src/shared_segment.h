/*
 * shared_segment.h
 *	  Shared memory for when the server's own has no room left.
 */
#ifndef LLR_SHARED_SEGMENT_H
#define LLR_SHARED_SEGMENT_H

#include "storage/dsm.h"

/*
 * The same memory for every process, until the server's shared memory is made anew.  The first
 * caller's "initialize" fills it in.  "detached" is called as the process exits.  The caller holds
 * AddinShmemInitLock.
 */
extern void *llr_segment_attach(Size size, void (*initialize)(void *),
								on_dsm_detach_callback detached);

#endif
