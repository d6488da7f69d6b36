/*
 * list_options.c
 *	  Prints the connection options of the libpq that it runs with, one on each line.
 *
 * No program of PostgreSQL shows them all.  t/134_libpq_options.pl goes through the list.
 */
#include <stdio.h>

#include <libpq-fe.h>

int
main(void)
{
	PQconninfoOption *options = PQconninfoParse("", NULL);

	if (options == NULL)
		return 1;
	for (const PQconninfoOption *each = options; each->keyword != NULL; each++)
		puts(each->keyword);
	PQconninfoFree(options);
	return 0;
}
