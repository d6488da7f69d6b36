/*
 * main.c
 *	  Reading requests and writing answers.  The first answer is that of llr_open().
 */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "driver.h"

#define MAX_FIELDS 64

/* Enough that reading a request does not allocate while memory.c is counting. */
#define FIRST_LINE_SIZE 4096

static LlrSession *volatile session_to_cancel;

void
put_text(const char *key, const char *value)
{
	printf("%s\t", key);
	for (const char *next = value; *next != '\0'; next++)
	{
		if (*next == '%' || *next == '\n')
			printf("%%%02x", (unsigned) *next);
		else
			putchar(*next);
	}
	putchar('\n');
}

void
put_number(const char *key, long value)
{
	printf("%s\t%ld\n", key, value);
}

static void
end_answer(LlrSession *session, bool ok)
{
	put_number("ok", ok);
	if (session != NULL)
	{
		put_text("sqlstate", llr_sqlstate(session));
		put_text("message", llr_error_message(session));
		put_text("gid", llr_gid(session));
		put_number("unfinished", llr_unfinished(session));
	}
	putchar('\n');
	fflush(stdout);
}

void
answer(Driver *driver, int count, char **fields)
{
	Handler handler = count > 0 && fields[0] != NULL ? find_handler(fields[0], count - 1) : NULL;
	bool ok;

	if (handler == NULL)
	{
		fprintf(stderr, "driver: unknown request, or too few arguments\n");
		abort();
	}
	ok = handler(driver, count - 1, fields + 1);
	session_to_cancel = driver->session;
	end_answer(driver->session, ok);
}

static char *
decode(char *field)
{
	char *end = field;

	if (strcmp(field, "%") == 0)
		return NULL;
	for (const char *next = field; *next != '\0'; next++)
	{
		if (next[0] == '%' && next[1] != '\0' && next[2] != '\0')
		{
			char digits[] = {next[1], next[2], '\0'};

			*end++ = (char) strtol(digits, NULL, 16);
			next += 2;
		}
		else
			*end++ = *next;
	}
	*end = '\0';
	return field;
}

static void
report(void *argument, LlrLevel level, const char *message)
{
	(void) argument;
	(void) level;
	put_text("report", message);
}

bool
open_session(Driver *driver)
{
	driver->session = llr_open(driver->config_path);
	if (driver->session == NULL)
		return false;
	llr_set_reporter(driver->session, report, NULL);
	return llr_ok(driver->session);
}

static void
cancel(int signal_number)
{
	(void) signal_number;
	if (session_to_cancel != NULL)
		llr_cancel(session_to_cancel);
}

int
main(int argc, char **argv)
{
	Driver driver = {.config_path = argc > 1 ? argv[1] : NULL};
	struct sigaction on_interrupt = {.sa_handler = cancel, .sa_flags = SA_RESTART};
	bool opened = open_session(&driver);
	size_t size = FIRST_LINE_SIZE;
	char *line = malloc(size);

	session_to_cancel = driver.session;
	sigaction(SIGINT, &on_interrupt, NULL);

	/* The tests ignore SIGPIPE, which would hide one that the library let through. */
	signal(SIGPIPE, SIG_DFL);
	end_answer(driver.session, opened);

	while (getline(&line, &size, stdin) > 0)
	{
		char *fields[MAX_FIELDS + 1] = {NULL};
		char *rest = line;
		int count = 0;

		line[strcspn(line, "\n")] = '\0';
		while (rest != NULL && count < MAX_FIELDS)
			fields[count++] = decode(strsep(&rest, "\t"));
		answer(&driver, count, fields);
	}
	free(line);
	session_to_cancel = NULL;
	llr_close(driver.session);
	return EXIT_SUCCESS;
}
