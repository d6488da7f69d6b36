/*
 * log.c
 *	  The two-phase coordinator's log, in the current directory, with group commit.
 */
#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "load.h"

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t forced = PTHREAD_COND_INITIALIZER;
static FILE *file;
static long appended;
static long durable;
static bool forcing;

/* Force all that has been appended.  Others go on appending meanwhile, for the next force. */
static void
lead_group(void)
{
	long covered = appended;

	forcing = true;
	pthread_mutex_unlock(&lock);
	if (fflush(file) != 0 || fdatasync(fileno(file)) != 0)
		fail("could not force the log", strerror(errno));
	pthread_mutex_lock(&lock);
	forcing = false;
	durable = covered;
	pthread_cond_broadcast(&forced);
}

void
log_append(const char *kind, const char *gid, bool force)
{
	long mine;

	pthread_mutex_lock(&lock);
	if (file == NULL)
		file = fopen("two-phase.log", "w");
	if (file == NULL || fprintf(file, "%s %s\n", kind, gid) < 0)
		fail("could not write the log", strerror(errno));
	mine = ++appended;
	while (force && durable < mine)
	{
		if (forcing)
			pthread_cond_wait(&forced, &lock);
		else
			lead_group();
	}
	pthread_mutex_unlock(&lock);
}
