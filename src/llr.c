/*
 * llr.c
 *	  Loads the module, and calls its parts in order when a transaction ends.
 */
#include "postgres.h"

#include "fmgr.h"
#include "miscadmin.h"

#include "fdw/foreign_owner.h"
#include "fdw/forward.h"
#include "support/launcher.h"
#include "support/settings.h"
#include "support/shared.h"
#include "support/victim.h"
#include "xact/callbacks.h"
#include "xact/hub.h"
#include "xact/unregistered.h"

PG_MODULE_MAGIC;

PGDLLEXPORT void _PG_init(void);

void
_PG_init(void)
{
	llr_hub_define_setting();
	llr_settings_define();
	llr_victim_install();
	llr_unregistered_install();
	llr_watch_owners();
	llr_forward_install();
	llr_callbacks_install();
	if (!process_shared_preload_libraries_in_progress)
		return;
	llr_shared_reserve();
	llr_launcher_register();
}
