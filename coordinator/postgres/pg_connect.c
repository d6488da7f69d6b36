/*
 * pg_connect.c
 *	  Reads and writes connection options, and starts libpq with them, for pg_search.c.
 *
 * With libpq's defaults, a server that vanishes without closing its socket is waited for as long as
 * the operating system's TCP settings say, which can be hours.  So we ask for early keepalives.
 * Our defaults come last: after the connection string, a service file and the environment.
 */
#include "postgres/pg_connect.h"

#include <string.h>

/* A value that libpq refuses for channel_binding. */
#define REFUSED "-"

/*
 * Append an option to a connection string, quoted.  Even an empty value stops libpq from looking in
 * a service file and the environment.
 */
void
llr_conninfo_set(LlrBuffer *conninfo, const char *keyword, const char *value)
{
	llr_buffer_printf(conninfo, "%s='", keyword);
	for (; *value != '\0'; value++)
	{
		if (*value == '\'' || *value == '\\')
			llr_buffer_add(conninfo, "\\");
		llr_buffer_add_bytes(conninfo, value, 1);
	}
	llr_buffer_add(conninfo, "' ");
}

/* As llr_conninfo_set(), unless the value is NULL or empty. */
void
llr_conninfo_add(LlrBuffer *conninfo, const char *keyword, const char *value)
{
	if (value != NULL && value[0] != '\0')
		llr_conninfo_set(conninfo, keyword, value);
}

/* The value of a keyword among libpq's options, which may be NULL; or "" if it has none. */
const char *
llr_conninfo_value(const PQconninfoOption *options, const char *keyword)
{
	for (; options != NULL && options->keyword != NULL; options++)
	{
		if (strcmp(options->keyword, keyword) == 0 && options->val != NULL)
			return options->val;
	}
	return "";
}

/*
 * Call PQconnectStartParams().  If libpq 16 has read the options, and then has no memory for its
 * array of hosts, it returns a PGconn on which PQfinish() crashes.  We can only leak that one.
 */
static PGconn *
start(const char *const *keywords, const char *const *values)
{
	PGconn *connection = PQconnectStartParams(keywords, values, true);
	const char *port = PQport(connection);
	bool lacks_hosts = port != NULL && port[0] == '\0' && PQhost(connection)[0] == '\0';

	if (PQlibVersion() / 10000 == 16 && lacks_hosts && PQoptions(connection) != NULL)
		return NULL;
	return connection;
}

/*
 * The options that libpq would use for a connection string, with what a service file and the
 * environment add, but with no true password or channel_binding.  The caller frees them.  Returns
 * NULL, and adds the reason to "failure", if the string is at fault or memory runs out.
 *
 * libpq shows those only in a PGconn, and connects as soon as it has made one.  An invalid option
 * stops it in between.  The password keeps it from reading the password file, and warning of that
 * file's permissions, once more than it has to.
 */
PQconninfoOption *
llr_conninfo_resolve(const char *conninfo, LlrBuffer *failure)
{
	const char *const keywords[] = {"dbname", "password", "channel_binding", NULL};
	const char *const values[] = {conninfo, REFUSED, REFUSED, NULL};
	PGconn *stopped = start(keywords, values);
	PQconninfoOption *options = PQconninfo(stopped);

	if (strcmp(llr_conninfo_value(options, "channel_binding"), REFUSED) != 0)
	{
		bool has_reason =
			options != NULL && strstr(PQerrorMessage(stopped), "channel_binding") == NULL;

		llr_buffer_add(failure, has_reason ? PQerrorMessage(stopped) : LLR_PG_OUT_OF_MEMORY);
		PQconninfoFree(options);
		options = NULL;
	}
	PQfinish(stopped);
	return options;
}

/* Write the connection string again, with other hosts. */
static void
replace_hosts(LlrBuffer *result, const char *conninfo, const LlrPgHosts *hosts)
{
	PQconninfoOption *given = PQconninfoParse(conninfo, NULL);

	result->broken = given == NULL;
	for (const PQconninfoOption *each = given; each != NULL && each->keyword != NULL; each++)
	{
		if (each->val != NULL)
			llr_conninfo_set(result, each->keyword, each->val);
	}
	for (int option = 0; option < LLR_PG_HOST_OPTIONS; option++)
		llr_conninfo_set(result, llr_pg_host_keywords[option],
						 llr_buffer_text(&hosts->lists[option]));
	PQconninfoFree(given);
}

/* Our default for an option, or NULL, which libpq passes over, if the user has chosen a value. */
static const char *
unless_set(const PQconninfoOption *resolved, const char *keyword, const char *value)
{
	return llr_conninfo_value(resolved, keyword)[0] == '\0' ? value : NULL;
}

/*
 * As PQconnectStart(), with our defaults.  "resolved" is from llr_conninfo_resolve().  If "hosts"
 * is not NULL, those are tried in place of the string's own; and if "primary" is set, only a
 * primary will do.  Returns NULL if out of memory.
 */
PGconn *
llr_pg_connect(const char *conninfo, const PQconninfoOption *resolved, const LlrPgHosts *hosts,
			   bool primary)
{
	/* A later option wins, and "dbname" stands for the whole connection string. */
	const char *const keywords[] = {
		"dbname",           "keepalives_idle",      "keepalives_interval",
		"keepalives_count", "target_session_attrs", NULL};
	const char *values[] = {conninfo,
							unless_set(resolved, "keepalives_idle", "10"),
							unless_set(resolved, "keepalives_interval", "5"),
							unless_set(resolved, "keepalives_count", "4"),
							primary ? "primary" : NULL,
							NULL};
	LlrBuffer rewritten = {0};
	PGconn *connection = NULL;

	if (hosts != NULL)
	{
		replace_hosts(&rewritten, conninfo, hosts);
		values[0] = rewritten.data;
	}
	if (!rewritten.broken)
		connection = start(keywords, values);
	llr_buffer_free(&rewritten);
	return connection;
}
