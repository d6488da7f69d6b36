/*
 * mariadb.c
 *	  A bare connection to MariaDB.
 */
#include "mariadb.h"

#include <string.h>

#include "kinds/address.h"
#include "load.h"

MYSQL *
mariadb_open(const char *url)
{
	LlrAddress address = {0};
	LlrError error = {0};
	MYSQL *connection;

	if (llr_address_kind(url) != LLR_KIND_MARIADB)
		return NULL;
	if (!llr_address_parse(url, &address, &error))
		fail("MariaDB", "the address is malformed");
	connection = must_have(mysql_init(NULL));
	if (mysql_real_connect(connection, address.host, address.user, address.password,
						   address.database, address.port, NULL, CLIENT_MULTI_STATEMENTS) == NULL)
		fail("could not connect", mysql_error(connection));
	llr_address_free(&address);
	return connection;
}

void
mariadb_send(MYSQL *connection, const char *sql)
{
	if (mysql_send_query(connection, sql, strlen(sql)) != 0)
		fail(sql, mysql_error(connection));
}

void
mariadb_await(MYSQL *connection)
{
	int status = mysql_read_query_result(connection) != 0;

	for (; status == 0; status = mysql_next_result(connection))
		mysql_free_result(mysql_store_result(connection));
	if (status > 0)
		fail("MariaDB", mysql_error(connection));
}
