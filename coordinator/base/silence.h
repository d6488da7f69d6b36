/*
 * silence.h
 *	  Notices a TCP peer that has vanished while we have data for it: see silence.c.
 */
#ifndef LLR_SILENCE_H
#define LLR_SILENCE_H

#include <stdbool.h>
#include <stdint.h>

#define LLR_SILENCE_SECONDS 30

/* All zeroes watches nothing. */
typedef struct LlrSilence
{
	int64_t due_ms;  /* when to look next, or 0 if the socket is not watched */
	int64_t owed_ms; /* since when the peer has owed us an acknowledgment, or 0 */
	bool is_total;   /* it has done so for LLR_SILENCE_SECONDS, and has been given up */
} LlrSilence;

extern void llr_silence_watch(LlrSilence *silence, int socket);
extern int64_t llr_silence_due_ms(const LlrSilence *silence);
extern bool llr_silence_check(LlrSilence *silence, int socket);

#endif
