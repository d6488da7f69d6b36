/*
 * pg_connect.c
 *	  Starts connections for pg_link.c, with defaults that bound every wait on a silent network.
 *
 * With libpq's defaults, a server that vanishes without closing its socket is waited for as long as
 * the operating system's TCP settings say, which can be hours.  Whatever the user's connection
 * string sets is respected.
 */
#include "postgres/pg_connect.h"

#include <stdlib.h>
#include <string.h>

#define DEFAULT_CONNECT_TIMEOUT_MS 10000

/* A silent host must leave time for the next, within the ten seconds that recovery gives a node. */
#define NEXT_HOST_TIMEOUT_MS 3000

#define MAX_OPTIONS 128 /* libpq has about fifty */

/* Append an option to a connection string, quoted, unless its value is NULL or empty. */
void
llr_conninfo_add(LlrBuffer *conninfo, const char *keyword, const char *value)
{
	if (value == NULL || value[0] == '\0')
		return;
	llr_buffer_printf(conninfo, "%s='", keyword);
	for (; *value != '\0'; value++)
	{
		if (*value == '\'' || *value == '\\')
			llr_buffer_add(conninfo, "\\");
		llr_buffer_add_bytes(conninfo, value, 1);
	}
	llr_buffer_add(conninfo, "' ");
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

static bool
has_several_hosts(const PQconninfoOption *options)
{
	return strchr(llr_conninfo_value(options, "host"), ',') != NULL ||
		   strchr(llr_conninfo_value(options, "hostaddr"), ',') != NULL;
}

static PGconn *
start(const char *conninfo, bool primary)
{
	/* A later option wins, so the connection string in "dbname" overrides our defaults. */
	const char *const keywords[] = {"keepalives_idle",
									"keepalives_interval",
									"keepalives_count",
									"tcp_user_timeout",
									"target_session_attrs",
									"dbname",
									NULL};
	const char *const values[] = {"10",     "5", "4", "30000", primary ? "primary" : NULL,
								  conninfo, NULL};

	return PQconnectStartParams(keywords, values, true);
}

/* Whether the options name several hosts, and leave the choice open.  Frees the options. */
static bool
would_take_any_host(PQconninfoOption *options)
{
	const char *wanted = llr_conninfo_value(options, "target_session_attrs");
	bool any = has_several_hosts(options) && (wanted[0] == '\0' || strcmp(wanted, "any") == 0);

	PQconninfoFree(options);
	return any;
}

/*
 * As PQconnectStart().  Among several hosts it looks for the primary, unless target_session_attrs
 * asks for something more specific than "any".  Returns NULL if out of memory.
 */
PGconn *
llr_pg_connect(const char *conninfo)
{
	bool several = would_take_any_host(PQconninfoParse(conninfo, NULL));
	PGconn *connection = start(conninfo, several);

	/*
	 * Hosts from a service file or the environment show only in the PGconn.  Nothing has been sent
	 * on it yet, so it is cheap to start again.
	 */
	if (several || !would_take_any_host(PQconninfo(connection)))
		return connection;
	PQfinish(connection);
	return start(conninfo, true);
}

/*
 * How long to wait for one host.  libpq leaves connect_timeout to those who call PQconnectPoll().
 */
int64_t
llr_pg_connect_timeout_ms(PGconn *connection)
{
	PQconninfoOption *options = PQconninfo(connection);
	const char *seconds = llr_conninfo_value(options, "connect_timeout");
	int64_t timeout_ms =
		has_several_hosts(options) ? NEXT_HOST_TIMEOUT_MS : DEFAULT_CONNECT_TIMEOUT_MS;

	if (seconds[0] != '\0')
		timeout_ms = (int64_t) (int) strtol(seconds, NULL, 10) * 1000;
	PQconninfoFree(options);
	return timeout_ms;
}

/*
 * Start a new attempt with the same options, but without the first of the hosts.  Returns NULL if
 * there is no other host.  The old connection is left for the caller to close.
 */
PGconn *
llr_pg_connect_next(PGconn *connection)
{
	PQconninfoOption *options = PQconninfo(connection);
	const char *keywords[MAX_OPTIONS + 1] = {0};
	const char *values[MAX_OPTIONS + 1] = {0};
	PGconn *next = NULL;

	if (options != NULL && has_several_hosts(options))
	{
		for (int i = 0; i < MAX_OPTIONS && options[i].keyword != NULL; i++)
		{
			const char *comma = options[i].val != NULL ? strchr(options[i].val, ',') : NULL;
			bool is_per_host = strcmp(options[i].keyword, "host") == 0 ||
							   strcmp(options[i].keyword, "hostaddr") == 0 ||
							   strcmp(options[i].keyword, "port") == 0;

			keywords[i] = options[i].keyword;
			values[i] = comma != NULL && is_per_host ? comma + 1 : options[i].val;
		}
		next = PQconnectStartParams(keywords, values, false);
	}
	PQconninfoFree(options);
	return next;
}
