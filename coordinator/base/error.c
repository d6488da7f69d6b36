/*
 * error.c
 *	  A failure with a SQLSTATE and PostgreSQL's three parts: message, detail and hint.
 *
 * Code under coordinator/ cannot call ereport(), since it also runs in applications, and in a
 * backend at points where no error may be raised.  It fills in an LlrError and returns.  The
 * library then hands the error to the application, and a backend raises it through
 * src/support/report.c.
 *
 * No function here can fail.  The SQLSTATE needs no memory, and a message that could not be stored
 * reads as "out of memory".
 */
#include "base/error.h"

#include <stdio.h>
#include <string.h>

/*
 * Replace the error.  It is cleared before the arguments are read, so none of them may point into
 * it.
 */
void
llr_error_set(LlrError *error, const char *sqlstate, const char *format, ...)
{
	va_list arguments;

	llr_error_clear(error);
	snprintf(error->sqlstate, sizeof(error->sqlstate), "%s", sqlstate);
	va_start(arguments, format);
	llr_buffer_vprintf(&error->message, format, arguments);
	va_end(arguments);
}

void
llr_error_out_of_memory(LlrError *error)
{
	llr_error_set(error, LLR_STATE_OUT_OF_MEMORY, "out of memory");
}

static void add_sentence(LlrBuffer *part, const char *format, va_list arguments) LLR_PRINTF(2, 0);

static void
add_sentence(LlrBuffer *part, const char *format, va_list arguments)
{
	if (part->length > 0)
		llr_buffer_add(part, " ");
	llr_buffer_vprintf(part, format, arguments);
}

/* Add a sentence to the detail. */
void
llr_error_detail(LlrError *error, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	add_sentence(&error->detail, format, arguments);
	va_end(arguments);
}

/* Add a sentence to the hint. */
void
llr_error_hint(LlrError *error, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	add_sentence(&error->hint, format, arguments);
	va_end(arguments);
}

/*
 * Keep one of the other fields of a server's error, by its PG_DIAG code.  A NULL value is ignored.
 * Each field is stored as the server sends it: the code, the value and a terminator.
 */
void
llr_error_add_field(LlrError *error, int code, const char *value)
{
	if (value == NULL)
		return;
	llr_buffer_printf(&error->fields, "%c%s", code, value);
	llr_buffer_add_bytes(&error->fields, "", 1);
}

/* NULL if the error has no such field. */
const char *
llr_error_get_field(const LlrError *error, int code)
{
	const char *fields = llr_buffer_text(&error->fields);

	for (size_t at = 0; at < error->fields.length; at += strlen(fields + at) + 1)
	{
		if (fields[at] == code)
			return fields + at + 1;
	}
	return NULL;
}

/* Add another error's message and detail to this one's detail, and its hint to the hint. */
void
llr_error_cause(LlrError *error, const LlrError *cause)
{
	if (!llr_error_is_set(cause))
		return;
	llr_error_detail(error, "Cause: %s.", llr_error_summary(cause));
	if (cause->detail.length > 0)
		llr_error_detail(error, "%s", cause->detail.data);
	if (cause->hint.length > 0)
		llr_error_hint(error, "%s", cause->hint.data);
}

bool
llr_error_is_set(const LlrError *error)
{
	return error->sqlstate[0] != '\0';
}

bool
llr_error_is(const LlrError *error, const char *sqlstate)
{
	return strcmp(error->sqlstate, sqlstate) == 0;
}

void
llr_error_copy(LlrError *to, const LlrError *from)
{
	if (to == from)
		return;
	llr_error_set(to, from->sqlstate, "%s", llr_error_summary(from));
	llr_buffer_add(&to->detail, llr_buffer_text(&from->detail));
	llr_buffer_add(&to->hint, llr_buffer_text(&from->hint));
	if (from->fields.length > 0)
		llr_buffer_add_bytes(&to->fields, from->fields.data, from->fields.length);
}

/* The message alone. */
const char *
llr_error_summary(const LlrError *error)
{
	return error->message.broken ? "out of memory" : llr_buffer_text(&error->message);
}

/* All parts as lines, in psql's layout.  The result usually points into the caller's buffer. */
const char *
llr_error_format(const LlrError *error, LlrBuffer *text)
{
	const char *context = llr_error_get_field(error, 'W'); /* PG_DIAG_CONTEXT */

	llr_buffer_reset(text);
	llr_buffer_add(text, llr_error_summary(error));
	if (error->detail.length > 0)
		llr_buffer_printf(text, "\nDETAIL:  %s", error->detail.data);
	if (error->hint.length > 0)
		llr_buffer_printf(text, "\nHINT:  %s", error->hint.data);
	if (context != NULL)
		llr_buffer_printf(text, "\nCONTEXT:  %s", context);
	return text->broken ? llr_error_summary(error) : llr_buffer_text(text);
}

void
llr_error_clear(LlrError *error)
{
	error->sqlstate[0] = '\0';
	llr_buffer_reset(&error->message);
	llr_buffer_reset(&error->detail);
	llr_buffer_reset(&error->hint);
	llr_buffer_reset(&error->fields);
}

void
llr_error_free(LlrError *error)
{
	llr_buffer_free(&error->message);
	llr_buffer_free(&error->detail);
	llr_buffer_free(&error->hint);
	llr_buffer_free(&error->fields);
	error->sqlstate[0] = '\0';
}
