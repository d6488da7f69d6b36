/*
 * settings.h
 *	  The llr.* configuration parameters.  A timeout of 0 is none.
 */
#ifndef LLR_SETTINGS_H
#define LLR_SETTINGS_H

typedef enum LlrWaitSetting
{
	LLR_WAIT_VISIBLE,
	LLR_WAIT_DECISION
} LlrWaitSetting;

extern int llr_recovery_interval_ms;
extern bool llr_adopt_on_promotion;
extern int llr_wait_setting;
extern int llr_commit_timeout_ms;
extern int llr_finish_timeout_ms;
extern int llr_lock_timeout_ms;
extern int llr_unregistered_write_level;

extern void llr_settings_define(void);

/* Change a setting until the current GUC nest level ends. */
extern void llr_set_for_now(const char *name, const char *value);

#endif
