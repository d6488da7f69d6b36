/*
 * address.c
 *	  Parses the address of a node that is not PostgreSQL.
 *
 * An address is the value of a line under [nodes] in the configuration file.  Its prefix tells the
 * kind of node, and it has one of two forms:
 *
 *	mariadb://user:password@host:port/database?option=value&...   (or mysql://)
 *	xa: library=FILE symbol=NAME open='TEXT'                      (or resource:)
 *
 * The library parses each address once to validate the configuration, and factory.c parses it again
 * to make the node.  Parsing cuts up a copy of the text in place.
 *
 * Any part of the text may be a misplaced password, so no error made here quotes it.
 */
#include "kinds/address.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#define BLANKS " \t\r\f\v"
#define MAX_PORT 65535
#define MAX_XA_OPEN_LENGTH 255

typedef struct Option
{
	const char *name; /* NULL after the last */
	char **value;
} Option;

static const struct
{
	const char *prefix;
	LlrKind kind;
} prefixes[] = {{"mariadb://", LLR_KIND_MARIADB},
				{"mysql://", LLR_KIND_MARIADB},
				{"xa:", LLR_KIND_XA},
				{"resource:", LLR_KIND_RESOURCE}};

/* Tell the kind of node from the prefix.  An address with no known prefix is left to libpq. */
LlrKind
llr_address_kind(const char *text)
{
	for (int i = 0; i < LLR_LENGTH(prefixes); i++)
	{
		if (strncmp(text, prefixes[i].prefix, strlen(prefixes[i].prefix)) == 0)
			return prefixes[i].kind;
	}
	return LLR_KIND_POSTGRESQL;
}

/*
 * Return the offset at which the keyword=value pairs of an "xa:" or "resource:" address start, and
 * 0 for any other address.  From that offset on, the text has the syntax of a libpq connection
 * string.
 */
size_t
llr_address_pairs_offset(const char *text)
{
	LlrKind kind = llr_address_kind(text);
	size_t length = strcspn(text, ":") + 1;

	if (kind != LLR_KIND_XA && kind != LLR_KIND_RESOURCE)
		return 0;
	return length + strspn(text + length, BLANKS);
}

/* Add the reason to the error, whose message is the caller's business.  Always returns false. */
static bool
refuse(LlrError *error, const char *detail, const char *hint)
{
	llr_error_detail(error, "%s", detail);
	llr_error_hint(error, "%s", hint);
	return false;
}

/*
 * Store a value in the option of that name.  An unknown option is reported by its position, counted
 * from 1, so that the error quotes none of the address.
 */
static bool
set_option(const Option *options, const char *name, char *value, int position, LlrError *error)
{
	LlrBuffer known = {0};

	for (const Option *each = options; each->name != NULL; each++)
	{
		if (strcmp(name, each->name) != 0)
			continue;
		if (*each->value != NULL)
			return refuse(error, "An option is given twice.", "Remove one of them.");
		*each->value = value;
		return true;
	}
	for (const Option *each = options; each->name != NULL; each++)
		llr_buffer_printf(&known, "%s%s", each == options ? "" : ", ", each->name);
	llr_error_detail(error, "The keyword of option %d is not known.", position);
	llr_error_hint(error, "The options are %s.", llr_buffer_text(&known));
	llr_buffer_free(&known);
	return false;
}

/* ---- URIs ---- */

static bool
refuse_uri(LlrError *error)
{
	return refuse(error, "The URI is malformed.",
				  "Write mariadb://user:password@host:port/database?option=value. Percent-encode "
				  "\"@\", \"/\", \"?\", \"&\", \"%\" and spaces in names and passwords.");
}

/* Undo percent-encoding in place.  Accepts NULL.  Fails on a malformed escape, and on %00. */
static bool
decode(char *text)
{
	char *end = text;

	if (text == NULL)
		return true;
	for (; *text != '\0'; text++)
	{
		char byte = *text;

		if (byte == '%')
		{
			if (!isxdigit((unsigned char) text[1]) || !isxdigit((unsigned char) text[2]))
				return false;
			byte = (char) strtol((char[]){text[1], text[2], '\0'}, NULL, 16);
			text += 2;
		}
		if (byte == '\0')
			return false;
		*end++ = byte;
	}
	*end = '\0';
	return true;
}

/* Parse "host" or "[IPv6 address]", either with an optional ":port". */
static bool
parse_server(char *text, LlrAddress *address)
{
	char *port = text;
	unsigned long number;

	if (*text == '[')
	{
		port++;
		address->host = strsep(&port, "]");
		if (port == NULL || (*port != '\0' && *port != ':'))
			return false;
		port = *port == ':' ? port + 1 : NULL;
	}
	else
		address->host = strsep(&port, ":");
	if (port == NULL)
		return true;
	number = strtoul(port, NULL, 10);
	address->port = (unsigned) number;
	return port[strspn(port, "0123456789")] == '\0' && number >= 1 && number <= MAX_PORT;
}

/* Set address->ssl from that option's value, or NULL, and from the files that the address names. */
static bool
parse_ssl(const char *value, LlrAddress *address, LlrError *error)
{
	bool has_files =
		address->ssl_ca != NULL || address->ssl_cert != NULL || address->ssl_key != NULL;

	if (value == NULL)
		address->ssl = has_files ? LLR_SSL_VERIFY : LLR_SSL_UNSAID;
	else if (strcmp(value, "verify") == 0)
		address->ssl = LLR_SSL_VERIFY;
	else if (strcmp(value, "required") == 0)
		address->ssl = LLR_SSL_REQUIRED;
	else if (strcmp(value, "disabled") != 0)
		return refuse(error, "The value of \"ssl\" is not known.",
					  "It is either \"required\" or \"verify\" for TLS, or \"disabled\" for none.");
	else if (has_files)
		return refuse(error, "It names a file for TLS, but \"ssl\" is \"disabled\".",
					  "Remove one of them.");
	else
		address->ssl = LLR_SSL_DISABLED;
	return true;
}

/* Parse what follows the "?"  of a URI.  "query" is NULL if there was no "?". */
static bool
parse_query(char *query, LlrAddress *address, LlrError *error)
{
	char *ssl = NULL;
	const Option options[] = {{"socket", &address->socket},
							  {"defaults-file", &address->defaults_file},
							  {"defaults-group", &address->defaults_group},
							  {"ssl", &ssl},
							  {"ssl-ca", &address->ssl_ca},
							  {"ssl-cert", &address->ssl_cert},
							  {"ssl-key", &address->ssl_key},
							  {NULL, NULL}};

	for (int position = 1; query != NULL; position++)
	{
		char *value = strsep(&query, "&");
		const char *name = strsep(&value, "=");

		if (value == NULL || *value == '\0' || !decode(value))
			return refuse_uri(error);
		if (!set_option(options, name, value, position, error))
			return false;
	}
	return parse_ssl(ssl, address, error);
}

static void
drop_if_empty(char **part)
{
	if (*part != NULL && **part == '\0')
		*part = NULL;
}

static bool
parse_uri(char *text, LlrAddress *address, LlrError *error)
{
	char *query = strstr(text, "//") + 2;
	const char *last_at = strrchr(query, '@');
	char *server;

	/*
	 * The only "@" allowed is the one before the host.  Another means that a password was not
	 * percent-encoded, and the rest of that password would appear in messages as the name of a
	 * host.
	 */
	if (strpbrk(query, BLANKS) != NULL ||
		(last_at != NULL && last_at != query + strcspn(query, "@/?")))
		return refuse_uri(error);
	if (last_at != NULL)
	{
		address->password = strsep(&query, "@");
		address->user = strsep(&address->password, ":");
	}
	address->database = strsep(&query, "?");
	server = strsep(&address->database, "/");
	if (!parse_server(server, address) || !decode(address->user) || !decode(address->password) ||
		!decode(address->host) || !decode(address->database))
		return refuse_uri(error);
	drop_if_empty(&address->user);
	drop_if_empty(&address->host);
	drop_if_empty(&address->database);
	if (address->database == NULL)
		return refuse(error, "The URI names no database.", "Write mariadb://user@host/database.");
	return parse_query(query, address, error);
}

/* ---- Pairs, quoted as libpq's are ---- */

/*
 * Take one value from *cursor, remove its quotes and backslashes in place, and move the cursor past
 * it.  Returns NULL if the closing quote is missing.
 */
static char *
take_value(char **cursor)
{
	char *next = *cursor + strspn(*cursor, BLANKS);
	bool quoted = *next == '\'';
	char *value = next + quoted;
	char *end = value;

	for (next = value; *next != '\0' && (quoted ? *next != '\'' : !strchr(BLANKS, *next)); next++)
	{
		if (next[0] == '\\' && next[1] != '\0')
			next++;
		*end++ = *next;
	}
	if (quoted && *next == '\0')
		return NULL;
	*cursor = *next != '\0' ? next + 1 : next;
	*end = '\0';
	return value;
}

static bool
parse_pairs(char *text, LlrKind kind, LlrAddress *address, LlrError *error)
{
	const char *hint = "Write library=FILE symbol=NAME open='TEXT' after the colon.";

	/* For "resource:", the NULL name ends the list before "identity". */
	const Option options[] = {{"library", &address->library},
							  {"symbol", &address->symbol},
							  {"open", &address->open},
							  {kind == LLR_KIND_XA ? "identity" : NULL, &address->identity},
							  {NULL, NULL}};

	for (int position = 1; *text != '\0'; position++)
	{
		char *name = strsep(&text, "=");
		char *value = text != NULL ? take_value(&text) : NULL;
		size_t length = strcspn(name, BLANKS);

		if (value == NULL || name[length + strspn(name + length, BLANKS)] != '\0')
			return refuse(error, "An option lacks its \"=\", or its closing quote.", hint);
		name[length] = '\0';
		if (!set_option(options, name, value, position, error))
			return false;
		text += strspn(text, BLANKS);
	}
	drop_if_empty(&address->library);
	drop_if_empty(&address->symbol);
	if (address->library == NULL || address->symbol == NULL)
		return refuse(error, "Both \"library\" and \"symbol\" are needed.", hint);
	if (kind == LLR_KIND_XA && address->open != NULL && strlen(address->open) > MAX_XA_OPEN_LENGTH)
		return refuse(error, "The open string is too long.", "XA allows 255 bytes.");
	return true;
}

/*
 * Parse an address that is not PostgreSQL's into *address, which must start as all zeroes.
 *
 * If the text is malformed, a detail and a hint are added to the error, and its message is left to
 * the caller.  Running out of memory replaces the whole error.  Call llr_address_free() whatever
 * the result.
 */
bool
llr_address_parse(const char *text, LlrAddress *address, LlrError *error)
{
	LlrKind kind = llr_address_kind(text);

	address->text = strdup(text);
	if (address->text == NULL)
	{
		llr_error_out_of_memory(error);
		return false;
	}
	if (kind == LLR_KIND_MARIADB)
		return parse_uri(address->text, address, error);
	return parse_pairs(address->text + llr_address_pairs_offset(text), kind, address, error);
}

void
llr_address_free(LlrAddress *address)
{
	free(address->text);
	*address = (LlrAddress){0};
}
