/*
 * output.c
 *	  Everything that the command writes to standard output, and its messages on standard error.
 *
 * Standard output does not go through stdio, whose writes block.  A reader that stalls would then
 * hold a transaction open, with its locks, in spite of a signal or the timeout.  Instead we buffer
 * the output here, and wait in interrupt_wait() before each write.
 *
 * The first failure to write is remembered.  From then on nothing more is written, and every
 * function that writes returns false, so a caller may write several pieces and check only the last.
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

/* A pipe that poll() calls writable takes this much without blocking. */
static char pending[PIPE_BUF];
static size_t pending_length;
static LlrError failure;

/*
 * Make a closed, broken or full standard output an error that we can report, and not a fatal
 * signal.  This must be called before any file is opened.
 */
bool
output_start(void)
{
	signal(SIGPIPE, SIG_IGN);
	signal(SIGXFSZ, SIG_IGN);

	/*
	 * If a standard stream is closed, a node's socket would take its number and be sent our output.
	 * Fill the gap with a file that is open in the wrong direction, so that using the stream still
	 * fails.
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

/* Append to the output.  It is written when the buffer is full, or at the next flush. */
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

/* Write a line, and flush it. */
bool
output_line(const char *text)
{
	return output_add(text, strlen(text)) && output_add("\n", 1) && output_flush();
}

/* Why standard output has failed.  The error is not set if it has not. */
const LlrError *
output_failure(void)
{
	return &failure;
}

/* Copy that failure into the caller's error.  Returns false, for the caller to return in turn. */
bool
output_failed(LlrError *error)
{
	llr_error_copy(error, &failure);
	return false;
}

/* Flush, and print an error if any write has failed. */
bool
output_finish(void)
{
	if (output_flush())
		return true;
	output_error(&failure);
	return false;
}

/* A message can quote anybody's text, whose control characters must not reach the terminal. */
static const char *
make_harmless(const char *message, LlrBuffer *text)
{
	text_add_message(text, message);
	return text->broken ? "out of memory" : llr_buffer_text(text);
}

/* Print a message on standard error, in the form that psql gives to a server's. */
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

/*
 * The session's LlrReporter.  Reports of work done go to standard output, and the rest to standard
 * error.  If standard output has failed, a report goes to standard error too, since it may hold a
 * command that the user has to run.
 */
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
		fprintf(stderr, "%s\n", llr_buffer_text(&text));
	llr_buffer_free(&text);
}
