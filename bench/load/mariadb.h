/*
 * mariadb.h
 *	  A bare connection to MariaDB.  Any failure ends the program.
 */
#ifndef LOAD_MARIADB_H
#define LOAD_MARIADB_H

#include <mysql.h>

/* NULL if the address is of another kind. */
extern MYSQL *mariadb_open(const char *url);

/* Send one or more statements; then read all their results. */
extern void mariadb_send(MYSQL *connection, const char *sql);
extern void mariadb_await(MYSQL *connection);

#endif /* LOAD_MARIADB_H */
