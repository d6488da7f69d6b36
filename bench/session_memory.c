/*
 * session_memory.c
 *	  Print the bytes of heap that a session of libllr holds beyond its connections' own.
 *
 *	session_memory CONNINFO...
 *
 * The arguments are the connection strings of the nodes in $LLR_CONFIG.  Every session commits
 * transactions that write on all of them.
 */
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>

#include "llr.h"

#define SESSIONS 8
#define TRANSACTIONS 10
#define WRITE "SELECT pg_current_xact_id()"

static long
heap_bytes(void)
{
	struct mallinfo2 heap = mallinfo2();

	return (long) (heap.uordblks + heap.hblkhd);
}

static void
require(bool ok, const char *message)
{
	if (ok)
		return;
	fprintf(stderr, "%s\n", message);
	exit(EXIT_FAILURE);
}

static void
open_connections(char **conninfos)
{
	for (; *conninfos != NULL; conninfos++)
	{
		PGconn *connection = PQconnectdb(*conninfos);

		PQclear(PQexec(connection, WRITE));
		require(PQstatus(connection) == CONNECTION_OK, PQerrorMessage(connection));
	}
}

static void
open_session(void)
{
	LlrSession *session = llr_open(NULL);

	require(session != NULL, "out of memory");
	for (int count = 0; count < TRANSACTIONS; count++)
	{
		bool committed;

		llr_begin(session);
		for (int node = 0; node < llr_node_count(session); node++)
			PQclear(llr_exec(session, llr_node_name(session, node), WRITE));
		committed = llr_commit(session) == LLR_COMMITTED;
		require(committed, llr_error_message(session));
	}
}

int
main(int argc, char **argv)
{
	long start;
	long bare;

	require(argc > 1, "usage: session_memory CONNINFO...");

	/* The first of each pays for what libpq sets up once. */
	open_connections(argv + 1);
	open_session();

	start = heap_bytes();
	for (int count = 0; count < SESSIONS; count++)
		open_connections(argv + 1);
	bare = heap_bytes() - start;
	start = heap_bytes();
	for (int count = 0; count < SESSIONS; count++)
		open_session();
	printf("%ld\n", (heap_bytes() - start - bare) / SESSIONS);
	return EXIT_SUCCESS;
}
