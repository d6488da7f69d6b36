/*
 * other_kinds.c
 *	  One request for each thing that llr_resource.h offers.
 */
#include <dlfcn.h>

#include "driver.h"
#include "llr_resource.h"

/* The handle that "native" got last. */
static struct st_mysql *handle;

/* Run a statement with no rows on that handle, or reset its connection if "sql" is NULL. */
static bool
use_handle(const char *sql)
{
	/* The library has loaded it, and this program then builds where Connector/C is missing. */
	void *connector = dlopen("libmariadb.so.3", RTLD_LAZY | RTLD_NOLOAD);
	int (*query)(struct st_mysql *, const char *);
	int (*reset)(struct st_mysql *);
	const char *(*error)(struct st_mysql *);
	bool succeeded;

	*(void **) &query = dlsym(connector, "mysql_query");
	*(void **) &reset = dlsym(connector, "mysql_reset_connection");
	*(void **) &error = dlsym(connector, "mysql_error");
	succeeded = (sql != NULL ? query(handle, sql) : reset(handle)) == 0;
	put_text("native_error", error(handle));
	dlclose(connector);
	return succeeded;
}

/* native NODE SQL [prepare]: one statement with no rows on the node's own handle, perhaps late */
bool
run_native(Driver *driver, int count, char **arguments)
{
	handle = llr_mariadb(driver->session, arguments[0]);
	return handle != NULL && (count < 3 || llr_prepare(driver->session)) &&
		   use_handle(arguments[1]);
}

/* native_again [SQL]: the same on the handle that was got last; with no SQL, a reset */
bool
run_native_again(Driver *driver, int count, char **arguments)
{
	(void) driver;
	return use_handle(count > 0 ? arguments[0] : NULL);
}

/* resource NODE [open] */
bool
run_resource(Driver *driver, int count, char **arguments)
{
	put_number("kind",
			   llr_node_kind(driver->session, llr_node_index(driver->session, arguments[0])));
	return (count > 1 ? llr_resource_open : llr_resource)(driver->session, arguments[0]) != NULL;
}
