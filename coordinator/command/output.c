/*
 * output.c
 *	  Standard output, whose first failure is remembered, and messages on standard error.
 *
 * Standard output does not go through stdio, because a reader that stalls must not hold a
 * transaction open past a signal or its timeout.
 */
#include "command/output.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "command/interrupt.h"
#include "command/text.h"

/* A pipe that polls as writable takes this much without blocking. */
static char pending[PIPE_BUF];
static size_t pending_length;
static LlrError failure;

bool
output_start(void)
{
	signal(SIGPIPE, SIG_IGN);
	signal(SIGXFSZ, SIG_IGN);

	/*
	 * A node's socket would take the number of a closed stream, and be sent our output.  Fill the
	 * gap with a file that is open the wrong way, so that using it still fails.
	 */
	for (int stream = STDIN_FILENO; stream <= STDERR_FILENO; stream++)
		if (fcntl(stream, F_GETFD) < 0 &&
			open("/dev/null", stream == STDIN_FILENO ? O_WRONLY : O_RDONLY) != stream)
			return false;
	return true;
}

bool
output_flush(void)
{
	size_t done = 0;

	while (done < pending_length && !llr_error_is_set(&failure) &&
		   interrupt_wait(STDOUT_FILENO, POLLOUT, &failure))
	{
		ssize_t written = write(STDOUT_FILENO, pending + done, pending_length - done);

		if (written >= 0)
			done += (size_t) written;
		else if (errno != EINTR && errno != EAGAIN)
			llr_error_set(&failure, LLR_STATE_SYSTEM, "could not write to standard output: %s",
						  strerror(errno));
	}
	pending_length = 0;
	return !llr_error_is_set(&failure);
}

bool
output_add(const char *bytes, size_t length)
{
	while (length > 0 && (pending_length < sizeof(pending) || output_flush()))
	{
		size_t room = sizeof(pending) - pending_length;
		size_t taken = length < room ? length : room;

		memcpy(pending + pending_length, bytes, taken);
		pending_length += taken;
		bytes += taken;
		length -= taken;
	}
	return !llr_error_is_set(&failure);
}

bool
output_line(const char *text)
{
	return output_add(text, strlen(text)) && output_add("\n", 1) && output_flush();
}

const LlrError *
output_failure(void)
{
	return &failure;
}

bool
output_failed(LlrError *error)
{
	llr_error_copy(error, &failure);
	return false;
}

bool
output_finish(void)
{
	if (output_flush())
		return true;
	output_error(&failure);
	return false;
}

/* A message can quote anybody's text, which must not reach the terminal as a command. */
static const char *
make_harmless(const char *message, LlrBuffer *text)
{
	text_add_message(text, message);
	return text->broken ? "out of memory" : llr_buffer_text(text);
}

void
output_message(const char *severity, const char *message)
{
	LlrBuffer text = {0};

	fprintf(stderr, "%s:  %s\n", severity, make_harmless(message, &text));
	llr_buffer_free(&text);
}

void
output_error(const LlrError *error)
{
	LlrBuffer text = {0};

	output_message("ERROR", llr_error_format(error, &text));
	llr_buffer_free(&text);
}

void
output_report(void *argument, LlrLevel level, const char *message)
{
	LlrBuffer text = {0};

	(void) argument;
	if (level == LLR_NOTICE)
		fprintf(stderr, "%s\n", make_harmless(message, &text));
	else if (level != LLR_INFO)
		output_message(level == LLR_PROBLEM ? "PROBLEM" : "WARNING", message);
	else if (!output_line(make_harmless(message, &text)))
		fprintf(stderr, "%s\n", llr_buffer_text(&text)); /* it may be a command to run */
	llr_buffer_free(&text);
}
