/*
 * pg_cancel.c
 *	  Sends a cancel request without blocking, for pg_link.c.
 *
 * Before version 17, libpq has only PQcancel(), which waits for the server without limit.  A
 * short-lived thread makes that call.  This is safe even in a backend: PQcancel() is written for
 * signal handlers, the thread touches nothing but its own Request, and it takes no signals.
 */
#include "postgres/pg_link.h"

#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

/* Once the thread has started, it owns this. */
typedef struct Request
{
	PGcancel *cancel;
	int done; /* the thread's end of a socket pair */
} Request;

static void
free_request(Request *request)
{
	PQfreeCancel(request->cancel);
	close(request->done);
	free(request);
}

static void *
send_request(void *argument)
{
	Request *request = argument;
	char ignored[256];

	/* If it fails, the caller's deadline ends the wait instead. */
	(void) PQcancel(request->cancel, ignored, sizeof(ignored));

	/* Closing alone would go unseen if a forked child held the descriptor too. */
	shutdown(request->done, SHUT_WR);
	free_request(request);
	return NULL;
}

/*
 * Start a request to cancel the connection's query.  Returns a descriptor that turns readable once
 * the request is over, or -1 if it could not be started.  The caller closes the descriptor, and
 * need not wait to close either that or the connection.
 */
int
llr_pg_cancel_start(PGconn *connection)
{
	Request *request = malloc(sizeof(Request));
	int ends[2];
	sigset_t all;
	sigset_t saved;
	pthread_t thread;
	bool started;

	if (request == NULL || socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) != 0)
	{
		free(request);
		return -1;
	}
	*request = (Request){PQgetCancel(connection), ends[1]};

	/* The thread inherits this mask, so that no signal handler ever runs in it. */
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &saved);
	started = request->cancel != NULL && pthread_create(&thread, NULL, send_request, request) == 0;
	pthread_sigmask(SIG_SETMASK, &saved, NULL);
	if (!started)
	{
		free_request(request);
		close(ends[0]);
		return -1;
	}
	pthread_detach(thread);
	return ends[0];
}
