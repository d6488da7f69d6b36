/*
 * settings.c
 *	  The llr.* configuration parameters, and brief changes to the server's own.
 *
 * docs/sql.md describes the parameters for users.  To add a duration, add a row to durations[].
 */
#include "postgres.h"

#include <limits.h>

#include "fmgr.h"
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/timestamp.h"

#include "support/settings.h"

#define SECOND 1000
#define MINUTE (60 * SECOND)
#define HOUR (60 * MINUTE)

int llr_recovery_interval_ms;
bool llr_adopt_on_promotion;
int llr_wait_setting;
int llr_commit_timeout_ms;
int llr_finish_timeout_ms;
int llr_lock_timeout_ms;
int llr_unregistered_write_level = WARNING;

/* Only SQL reads these, through llr.duration(). */
static int retention_ms;
static int decision_timeout_ms;
static int abandon_after_ms;

static const struct
{
	const char *name;
	int *value_ms;
	int default_ms;
	int minimum_ms;
	GucContext context;
	const char *description;
} durations[] = {
	{"llr.recovery_interval", &llr_recovery_interval_ms, SECOND, 0, PGC_SIGHUP,
	 "Time between two sweeps of a node.  0 turns the resolver off."},
	{"llr.retention", &retention_ms, MINUTE, 0, PGC_SIGHUP,
	 "Time for which the record of a finished transaction is kept."},
	{"llr.decision_timeout", &decision_timeout_ms, 30 * SECOND, 0, PGC_SIGHUP,
	 "Time for which a session may sit idle with a branch prepared.  0 is no limit."},
	{"llr.abandon_after", &abandon_after_ms, 24 * HOUR, 0, PGC_SIGHUP,
	 "Age at which a branch in doubt is flagged as needing a person.  0 is never."},
	{"llr.commit_timeout", &llr_commit_timeout_ms, MINUTE, 0, PGC_USERSET,
	 "Time that the nodes have to prepare.  0 is no limit."},
	{"llr.finish_timeout", &llr_finish_timeout_ms, 10 * SECOND, 1, PGC_USERSET,
	 "Time that a node has to commit or roll back, before that is left to the resolver."},
	{"llr.lock_timeout", &llr_lock_timeout_ms, MINUTE, 0, PGC_USERSET,
	 "The nodes' lock_timeout while the local one is 0.  0 leaves each node its own."},
};

/*
 * Define the parameters, when the module is loaded.  This reserves the prefix "llr", so any other
 * parameter with that prefix must be defined first.
 */
void
llr_settings_define(void)
{
	static const struct config_enum_entry waits[] = {
		{"visible", LLR_WAIT_VISIBLE, false}, {"decision", LLR_WAIT_DECISION, false}, {0}};
	static const struct config_enum_entry levels[] = {
		{"warning", WARNING, false}, {"error", ERROR, false}, {0}};

	for (size_t i = 0; i < lengthof(durations); i++)
		DefineCustomIntVariable(durations[i].name, durations[i].description, NULL,
								durations[i].value_ms, durations[i].default_ms,
								durations[i].minimum_ms, INT_MAX, durations[i].context, GUC_UNIT_MS,
								NULL, NULL, NULL);
	DefineCustomBoolVariable("llr.adopt_on_promotion",
							 "Makes a promoted standby adopt the branches of its primary.",
							 "Safe only if every standby that can be promoted is synchronous.",
							 &llr_adopt_on_promotion, false, PGC_SIGHUP, 0, NULL, NULL, NULL);
	DefineCustomEnumVariable("llr.wait", "When a commit returns.",
							 "Once every node shows the writes, or once it is decided.",
							 &llr_wait_setting, LLR_WAIT_VISIBLE, waits, PGC_USERSET, 0, NULL, NULL,
							 NULL);
	DefineCustomEnumVariable(
		"llr.unregistered_writes",
		"Response to writing both to a node and to a foreign server that is none.", NULL,
		&llr_unregistered_write_level, WARNING, levels, PGC_USERSET, 0, NULL, NULL, NULL);
	MarkGUCPrefixReserved("llr");
}

PG_FUNCTION_INFO_V1(llr_duration);

/*
 * llr.duration(): the value of one of the durations, as an interval.  llr's SQL functions use this
 * and not current_setting(), because calling it loads the module, which defines the parameter.
 */
Datum
llr_duration(PG_FUNCTION_ARGS)
{
	const char *name = text_to_cstring(PG_GETARG_TEXT_PP(0));
	Interval *duration = palloc0(sizeof(Interval));

	for (size_t i = 0; i < lengthof(durations); i++)
	{
		if (strcmp(name, durations[i].name) != 0)
			continue;
		duration->time = (int64) *durations[i].value_ms * 1000;
		PG_RETURN_INTERVAL_P(duration);
	}
	ereport(ERROR, errcode(ERRCODE_UNDEFINED_OBJECT),
			errmsg("\"%s\" is not one of llr's durations", name));
}

/*
 * Change a setting as a function's SET clause would.  The caller has called NewGUCNestLevel(), and
 * the old value comes back at its AtEOXact_GUC() or at an abort.
 */
void
llr_set_for_now(const char *name, const char *value)
{
	(void) set_config_option(name, value, PGC_USERSET, PGC_S_SESSION, GUC_ACTION_SAVE, true, 0,
							 false);
}
