/*
 * address.c
 *	  Where a node of another kind is, as the configuration file says it.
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

size_t
llr_address_pairs_offset(const char *text)
{
	LlrKind kind = llr_address_kind(text);
	size_t length = strcspn(text, ":") + 1;

	if (kind != LLR_KIND_XA && kind != LLR_KIND_RESOURCE)
		return 0;
	return length + strspn(text + length, BLANKS);
}

static bool
refuse(LlrError *error, const char *detail, const char *hint)
{
	llr_error_detail(error, "%s", detail);
	llr_error_hint(error, "%s", hint);
	return false;
}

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

static bool
parse_query(char *query, LlrAddress *address, LlrError *error)
{
	const Option options[] = {{"socket", &address->socket},
							  {"defaults-file", &address->defaults_file},
							  {"defaults-group", &address->defaults_group},
							  {"ssl", &address->ssl},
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
	if (address->ssl == NULL || strcmp(address->ssl, "required") == 0 ||
		strcmp(address->ssl, "verify") == 0)
		return true;
	return refuse(error, "The value of \"ssl\" is not known.",
				  "It is either \"required\" or \"verify\".");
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

	/* Any other "@" is from a password, the rest of which would be quoted as a host's name. */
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
