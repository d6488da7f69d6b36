/*
 * config_value.c
 *	  The values of the configuration file: blanks, quotes and comments; durations; connection
 *	  strings.
 *
 * Any text in that file may be a misplaced password, so no error made here quotes its input.  For
 * the same reason we never pass on libpq's complaint about a connection string, and we refuse
 * strings that libpq would misread and then quote when it fails to connect.
 *
 * The caller of a check sets the error's message beforehand, with the file and the line.  A check
 * that fails adds a detail and a hint, or replaces the error if it runs out of memory.
 */
#include "library/config_value.h"

#include <limits.h>
#include <stdio.h>
#include <string.h>

#include <libpq-fe.h>

#include "base/spelling.h"
#include "kinds/address.h"
#include "postgres/pg_options.h"

#define DIGITS "0123456789"

static const struct
{
	const char *name;
	double length_ms;
} units[] = {{"ms", 1}, {"s", 1e3}, {"min", 60e3}, {"h", 3600e3}, {"d", 86400e3}};

static bool
is_blank(char character)
{
	return character != '\0' && strchr(LLR_BLANKS, character) != NULL;
}

static bool
starts_comment(char character)
{
	return character == '#' || character == ';';
}

static bool
starts_with(const char *text, const char *prefix)
{
	return strncmp(text, prefix, strlen(prefix)) == 0;
}

/* Add a detail and a hint to the error, and return false. */
static bool
explain(LlrError *error, const char *detail, const char *hint)
{
	llr_error_detail(error, "%s", detail);
	llr_error_hint(error, "%s", hint);
	return false;
}

/*
 * The length in bytes of the blank at "text", or 0.  A no-break space counts, because text that was
 * copied from a web page has them.
 */
static size_t
blank_length(const char *text)
{
	return starts_with(text, "\xC2\xA0") ? 2 : is_blank(*text);
}

/* Drop the blanks around the text, in place, and return its new start. */
char *
llr_value_trim(char *text)
{
	char *end;

	while (blank_length(text) > 0)
		text += blank_length(text);
	end = text;
	for (char *next = text; *next != '\0';)
	{
		if (blank_length(next) > 0)
			next += blank_length(next);
		else
			end = ++next;
	}
	*end = '\0';
	return text;
}

/* Cut off a comment, which starts with a "#" or ";" at the start of the text or after a blank. */
void
llr_value_cut_comment(char *text)
{
	for (char *next = text; *next != '\0'; next++)
	{
		if (starts_comment(*next) && (next == text || is_blank(next[-1])))
		{
			*next = '\0';
			return;
		}
	}
}

/*
 * If one pair of quotes encloses the whole text, except perhaps for a comment, cut it at the
 * closing quote and return what is inside.  Otherwise return NULL, and change nothing.  There are
 * no escapes.
 */
char *
llr_value_unquote(char *text)
{
	if (*text != '"' && *text != '\'')
		return NULL;
	for (char *end = strchr(text + 1, *text); end != NULL; end = strchr(end + 1, *text))
	{
		size_t blanks = strspn(end + 1, LLR_BLANKS);

		if (end[1 + blanks] == '\0' || (blanks > 0 && starts_comment(end[1 + blanks])))
		{
			*end = '\0';
			return text + 1;
		}
	}
	return NULL;
}

/* ---- Durations ---- */

/*
 * Read a decimal number as digits / divisor, which must start as 0 and 1, and return its end.
 * strtod() will not do, because its decimal point depends on the application's locale.
 */
static const char *
read_number(const char *text, double *digits, double *divisor)
{
	const char *end = text + strspn(text, DIGITS);
	const char *point = end;

	if (*point == '.' && strspn(point + 1, DIGITS) > 0)
		end += 1 + strspn(point + 1, DIGITS);
	for (; text < end; text++)
	{
		if (text != point)
			*digits = *digits * 10 + (*text - '0');
		if (text > point)
			*divisor *= 10;
	}
	return end;
}

/* Parse a number with a unit, such as "1.5min".  "none" and a bare zero give 0, for no limit. */
bool
llr_value_duration(const char *text, int64_t *duration_ms, LlrError *error)
{
	const char *hint = "Write a number and one of the units ms, s, min, h and d, such as \"30s\".";
	double digits = 0;
	double divisor = 1;
	const char *unit = read_number(text, &digits, &divisor);

	*duration_ms = 0;
	if (llr_same_word(text, "none") || (unit != text && *unit == '\0' && digits == 0))
		return true;
	if (unit == text)
		return explain(error, "It is not a duration.", hint);
	unit += strspn(unit, LLR_BLANKS);

	/* PostgreSQL would read milliseconds where most people mean seconds, so require a unit. */
	if (*unit == '\0')
		return explain(error, "The number has no unit.", hint);
	for (int i = 0; i < LLR_LENGTH(units); i++)
	{
		double exact_ms = digits * units[i].length_ms / divisor;

		if (!llr_same_word(unit, units[i].name))
			continue;
		if (!(exact_ms <= INT_MAX))
			return explain(error, "The duration is too long.",
						   "The longest is 2147483647ms, which is over 24 days.");

		/* Round up, or a tiny limit would become no limit. */
		*duration_ms = (int64_t) exact_ms;
		*duration_ms += (double) *duration_ms < exact_ms;
		return true;
	}
	return explain(error, "The unit is not known.", hint);
}

/* ---- Connection strings ---- */

/* Whether the text starts as a URI does, with "://" ahead of any "=". */
static bool
has_scheme(const char *conninfo)
{
	const char *slash = conninfo + strcspn(conninfo, "=/");

	return slash > conninfo && starts_with(slash - 1, "://");
}

/*
 * The length of the "keyword = value" at "text", by libpq's rules, and of the blanks after it.
 * Returns 0 if there is no such pair.
 */
static size_t
pair_length(const char *text)
{
	const char *next = text + strcspn(text, "=" LLR_BLANKS);
	bool quoted;

	next += strspn(next, LLR_BLANKS);
	if (*next != '=')
		return 0;
	next += 1 + strspn(next + 1, LLR_BLANKS);
	quoted = *next == '\'';
	next += quoted;
	while (*next != '\0' && (quoted ? *next != '\'' : !is_blank(*next)))
		next += next[0] == '\\' && next[1] != '\0' ? 2 : 1;
	if (quoted && *next++ != '\'')
		return 0;
	return (size_t) (next - text) + strspn(next, LLR_BLANKS);
}

/*
 * As llr_value_cut_comment(), for a connection string.  A value there may contain "#" or ";", as in
 * password='a #b', so a comment can start only where a keyword could.
 */
void
llr_value_cut_conninfo_comment(char *text)
{
	text += llr_address_pairs_offset(text);
	if (has_scheme(text))
	{
		llr_value_cut_comment(text);
		return;
	}

	/* No keyword starts with a comment sign, so this never changes a string that libpq takes. */
	while (!starts_comment(*text) && pair_length(text) > 0)
		text += pair_length(text);
	if (starts_comment(*text))
		*text = '\0';
}

/* Whether libpq knows the keyword at "text".  If not, the error identifies it by its position. */
static bool
check_keyword(const char *text, int position, const PQconninfoOption *known, LlrError *error)
{
	char keyword[64];
	LlrGuess guess = {.word = keyword};

	snprintf(keyword, sizeof(keyword), "%.*s", (int) strcspn(text, "=" LLR_BLANKS), text);
	for (; known->keyword != NULL; known++)
	{
		if (strcmp(keyword, known->keyword) == 0)
			return true;
		llr_guess_consider(&guess, known->keyword);
	}
	llr_error_detail(error, "The keyword of option %d is not one that libpq knows.", position);
	if (guess.nearest != NULL)
		llr_error_hint(error, "Did you mean \"%s\"?", guess.nearest);
	return false;
}

/*
 * Explain why libpq has refused a string of keywords and values.  We must find the mistake again,
 * because libpq's own message quotes the text around it.
 */
static void
explain_pairs(const char *text, LlrError *error)
{
	PQconninfoOption *known = PQconninfoParse("", NULL);
	int position = 1;

	if (known == NULL)
	{
		llr_error_out_of_memory(error);
		return;
	}
	for (; pair_length(text) > 0 && check_keyword(text, position, known, error); position++)
		text += pair_length(text);
	if (pair_length(text) == 0)
	{
		llr_error_detail(error, "Option %d lacks its \"=\", or its closing quote.", position);
		llr_error_hint(error, "Write a node on one line, as in \"orders = host=db1 "
							  "dbname=orders\". Put single quotes around a value with spaces.");
	}
	PQconninfoFree(known);
}

static bool
refuse_uri(LlrError *error)
{
	return explain(error, "The URI is malformed, or has a parameter that libpq does not know.",
				   "Percent-encode \"@\", \"/\", \"?\", \"%\" and spaces in names and passwords.");
}

/*
 * Check a URI's scheme, and refuse one that has an "@" in its host or its database name.  That
 * comes from an "@" or "/" in a password, and libpq would take the rest of the password for a host
 * or a database.
 */
static bool
check_uri(const char *uri, LlrError *error)
{
	const char *next;

	if (!starts_with(uri, "postgresql://") && !starts_with(uri, "postgres://"))
		return explain(error, "The URI's scheme is not supported.",
					   "A URI starts with \"postgresql://\", \"postgres://\", \"mariadb://\" or "
					   "\"mysql://\".");
	next = strstr(uri, "//") + 2;
	if (next[strcspn(next, "@/")] == '@')
		next = strchr(next, '@') + 1;
	if (next[strcspn(next, "@?")] == '@')
		return refuse_uri(error);
	return true;
}

/*
 * Refuse an option into which a secret seems to have slipped, since libpq would quote it when the
 * connection fails.  Options that are secret may hold anything, and those for OAuth may be URLs.
 */
static bool
check_option(const PQconninfoOption *option, LlrError *error)
{
	if (option->val == NULL || llr_option_is_secret(option))
		return true;
	if (llr_text_holds_secret(option->val) ||
		(has_scheme(option->val) && !llr_option_is_oauth(option)))
	{
		llr_error_detail(error, "The value of \"%s\" holds a password or a URI.", option->keyword);
		llr_error_hint(error, "Give every option a value, and separate options with spaces.");
		return false;
	}
	if (strcmp(option->keyword, "port") == 0 &&
		option->val[strspn(option->val, DIGITS "," LLR_BLANKS)] != '\0')
		return explain(error, "The port is not a number.",
					   "In a URI, a password is followed by \"@\" and is percent-encoded.");
	return true;
}

/*
 * This is no full validation.  It is enough to tell UTF-8 from a legacy code page, whose bytes
 * would silently make a different password.
 */
static bool
looks_like_utf8(const unsigned char *text)
{
	while (*text != '\0')
	{
		int trailing = (*text >= 0xC0) + (*text >= 0xE0) + (*text >= 0xF0);

		if ((*text++ & 0xC0) == 0x80)
			return false;
		for (; trailing > 0; trailing--)
			if ((*text++ & 0xC0) != 0x80)
				return false;
	}
	return true;
}

static bool
check_address(const char *text, LlrError *error)
{
	LlrAddress address = {0};
	bool valid = llr_address_parse(text, &address, error);

	llr_address_free(&address);
	return valid;
}

/* Check the connection string of a node of any kind, without connecting. */
bool
llr_value_check_conninfo(const char *conninfo, LlrError *error)
{
	char *complaint = NULL;
	PQconninfoOption *options;
	bool valid;

	if (!looks_like_utf8((const unsigned char *) conninfo))
		return explain(error, "It is not valid UTF-8.",
					   "Save the file as UTF-8. For other bytes, percent-encode them in a URI.");
	if (llr_address_kind(conninfo) != LLR_KIND_POSTGRESQL)
		return check_address(conninfo, error);
	if (has_scheme(conninfo) && !check_uri(conninfo, error))
		return false;
	options = PQconninfoParse(conninfo, &complaint);
	valid = options != NULL;
	if (!valid && (complaint == NULL || starts_with(complaint, "out of memory")))
		llr_error_out_of_memory(error);
	else if (!valid && has_scheme(conninfo))
		refuse_uri(error);
	else if (!valid)
		explain_pairs(conninfo, error);
	for (int i = 0; valid && options[i].keyword != NULL; i++)
		valid = check_option(&options[i], error);
	PQfreemem(complaint);
	PQconninfoFree(options);
	return valid;
}
