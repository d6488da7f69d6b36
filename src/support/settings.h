/*
 * settings.h
 *	  The llr.* configuration parameters.  Each is described where settings.c defines it.
 */
#ifndef LLR_SETTINGS_H
#define LLR_SETTINGS_H

/* The values of llr.wait, which says when a commit returns. */
typedef enum LlrWaitSetting
{
	LLR_WAIT_VISIBLE, /* once every node shows the writes */
	LLR_WAIT_DECISION /* once it is decided */
} LlrWaitSetting;

extern int llr_recovery_interval_ms; /* 0 turns the resolver off */
extern bool llr_adopt_on_promotion;
extern int llr_wait_setting;             /* an LlrWaitSetting */
extern int llr_commit_timeout_ms;        /* 0 is no limit */
extern int llr_finish_timeout_ms;        /* never 0 */
extern int llr_lock_timeout_ms;          /* 0 leaves each node its own */
extern int llr_unregistered_write_level; /* WARNING or ERROR */

extern void llr_settings_define(void);
extern void llr_set_for_now(const char *name, const char *value);

#endif
