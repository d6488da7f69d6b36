/*
 * other_kinds.c
 *	  One request for each thing that llr_resource.h offers.
 */
#include <dlfcn.h>
#include <stdlib.h>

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

/*
 * connector [HOST PORT SOCKET USER PASSWORD [OPTION_FILE]]: give Connector/C's version, and log in
 * with nothing but its own defaults
 */
bool
run_connector(Driver *driver, int count, char **arguments)
{
	enum
	{
		READ_DEFAULT_FILE = 4,
		PROTOCOL = 9,
		PROTOCOL_TCP = 1
	};
	void *connector = dlopen("libmariadb.so.3", RTLD_LAZY | RTLD_NODELETE);
	unsigned long (*version)(void);
	struct st_mysql *(*init)(struct st_mysql *);
	int (*set_option)(struct st_mysql *, int, const void *);
	void *(*log_in)(struct st_mysql *, const char *, const char *, const char *, const char *,
					unsigned, const char *, unsigned long);
	const char *(*error)(struct st_mysql *);
	void (*finish)(struct st_mysql *);
	struct st_mysql *mysql;

	(void) driver;
	*(void **) &version = dlsym(connector, "mysql_get_client_version");
	*(void **) &init = dlsym(connector, "mysql_init");
	*(void **) &set_option = dlsym(connector, "mysql_options");
	*(void **) &log_in = dlsym(connector, "mysql_real_connect");
	*(void **) &error = dlsym(connector, "mysql_error");
	*(void **) &finish = dlsym(connector, "mysql_close");
	put_number("version", (int) version());
	mysql = init(NULL);
	if (count > 5)
		set_option(mysql, READ_DEFAULT_FILE, arguments[5]);
	if (count > 4)
	{
		unsigned port = (unsigned) strtoul(arguments[1], NULL, 10);

		if (port != 0)
			set_option(mysql, PROTOCOL, &(unsigned){PROTOCOL_TCP});
		log_in(mysql, arguments[0], arguments[3], arguments[4], NULL, port, arguments[2], 0);
	}
	put_text("native_error", error(mysql));
	finish(mysql);
	dlclose(connector);
	return true;
}

/* resource NODE [open] */
bool
run_resource(Driver *driver, int count, char **arguments)
{
	put_number("kind",
			   llr_node_kind(driver->session, llr_node_index(driver->session, arguments[0])));
	return (count > 1 ? llr_resource_open : llr_resource)(driver->session, arguments[0]) != NULL;
}
