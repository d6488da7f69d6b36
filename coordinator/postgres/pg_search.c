/*
 * pg_search.c
 *	  Takes a link from CONNECTING to the server that libpq's blocking functions would reach.
 *
 * PQconnectPoll() goes through the hosts and their addresses by itself, and knows which failures
 * end the search.  All that it leaves to its caller is connect_timeout, and it has no call that
 * makes it pass on from a silent address.  So we time each address that it tries.  When one runs
 * out of time, we start libpq again with the hosts that are left, and keep its messages so far.
 *
 * We differ from libpq in two ways.  connect_timeout has a default.  And among several hosts we
 * prefer the primary, unless target_session_attrs asks for something more specific than "any".
 */
#include "postgres/pg_link.h"

#include <limits.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/clock.h"
#include "postgres/pg_connect.h"

/*
 * Without connect_timeout, a host that has not sent a byte soon makes way for the next.  One that
 * is merely slow, or is the last, gets longer.
 */
#define DEFAULT_TIMEOUT_MS 10000
#define NEXT_HOST_TIMEOUT_MS 3000

/* ---- What the options say ---- */

static bool
is_set_to(const LlrPgSearch *search, const char *keyword, const char *value)
{
	return strcmp(llr_conninfo_value(search->options, keyword), value) == 0;
}

/* The integer with which an option's value begins, or else the fallback. */
static long
leading_integer(const LlrPgSearch *search, const char *keyword, long fallback)
{
	const char *value = llr_conninfo_value(search->options, keyword);
	char *end;
	long number = strtol(value, &end, 10);

	return end != value && number >= INT_MIN && number <= INT_MAX ? number : fallback;
}

/*
 * The value for search->timeout_ms.  psql refuses a connect_timeout such as "10s".  We read what we
 * can of it, because release 1.0 did, and a node that is registered with one must stay in reach.
 */
static int64_t
read_timeout(const LlrPgSearch *search)
{
	long seconds = leading_integer(search, "connect_timeout", LONG_MAX);

	if (seconds == LONG_MAX)
		return -1;

	/* Before version 17, libpq waits for two seconds at least. */
	if (seconds == 1 && PQlibVersion() < 170000)
		seconds = 2;
	return seconds > 0 ? (int64_t) seconds * 1000 : 0;
}

/* Whether libpq may yet come to hosts that are listed before the one that it is trying. */
static bool
may_turn_back(const LlrPgSearch *search)
{
	return is_set_to(search, "load_balance_hosts", "random") ||
		   is_set_to(search, "target_session_attrs", "prefer-standby");
}

/* Whether the user has left it to us how long data may go unacknowledged. */
static bool
wants_watching(const LlrPgSearch *search)
{
	return leading_integer(search, "keepalives", 1) != 0 &&
		   is_set_to(search, "tcp_user_timeout", "");
}

/* ---- One address after another ---- */

static LlrPgPlace
current_place(const LlrPgLink *link)
{
	const char *port = PQport(link->connection); /* NULL if the option is empty */
	LlrPgPlace place = {PQhost(link->connection), PQhostaddr(link->connection),
						port != NULL ? port : "", ""};

	for (const PQconninfoOption *each = link->search.options; each->keyword != NULL; each++)
	{
		if (strcmp(each->keyword, "port") == 0 && each->compiled != NULL)
			place.default_port = each->compiled;
	}
	return place;
}

/*
 * Start the clock if libpq has come to another address.  It has a copy of the host's name for each
 * entry of the list, so the pointer tells apart even two entries that are spelt alike.
 */
static void
follow_libpq(LlrPgLink *link)
{
	LlrPgSearch *search = &link->search;
	LlrPgPlace place = current_place(link);
	int count = llr_pg_hosts_count(&search->hosts);
	bool is_last;

	if (place.host == search->host && strcmp(place.address, search->address) == 0)
		return;
	search->host = place.host;
	snprintf(search->address, sizeof(search->address), "%s", place.address);
	search->addresses_tried++;
	search->tried_ms = llr_now_ms();
	is_last = count == 1 ||
			  (!may_turn_back(search) && llr_pg_hosts_find(&search->hosts, &place) == count - 1);
	search->default_timeout_ms = is_last ? DEFAULT_TIMEOUT_MS : NEXT_HOST_TIMEOUT_MS;
}

/* When the address that is being tried runs out of time. */
int64_t
llr_search_deadline(const LlrPgSearch *search)
{
	if (search->timeout_ms == 0)
		return LLR_NEVER;
	return search->tried_ms +
		   (search->timeout_ms > 0 ? search->timeout_ms : search->default_timeout_ms);
}

static void
succeed(LlrPgLink *link)
{
	PQfinish(link->search.standby);
	link->search.standby = NULL;
	if (!link->search.is_second_best)
		llr_buffer_free(&link->search.failures);
	if (wants_watching(&link->search))
		llr_silence_watch(&link->silence, PQsocket(link->connection));
	llr_link_set_state(link, LLR_LINK_IDLE);
}

/* No host is left, or libpq has met a failure that ends the search. */
static void
end_search(LlrPgLink *link)
{
	LlrPgSearch *search = &link->search;

	if (search->standby == NULL)
	{
		llr_link_set_state(link, LLR_LINK_BROKEN);
		return;
	}
	if (link->connection != NULL)
		llr_buffer_add(&search->failures, PQerrorMessage(link->connection));
	PQfinish(link->connection);
	link->connection = search->standby;
	search->standby = NULL;
	search->is_second_best = true;
	succeed(link);
}

/* Start libpq on the hosts that are left.  The link has no connection. */
static void
start_libpq(LlrPgLink *link)
{
	LlrPgSearch *search = &link->search;

	link->connection = llr_pg_connect(search->conninfo, search->options,
									  search->has_dropped_hosts ? &search->hosts : NULL,
									  search->goal == LLR_GOAL_PRIMARY);
	link->events = POLLOUT;
	search->host = NULL;
	if (link->connection == NULL)
		llr_buffer_add(&search->failures, LLR_PG_OUT_OF_MEMORY);
	if (PQstatus(link->connection) == CONNECTION_BAD)
		end_search(link);
	else
		follow_libpq(link);
}

/* Take the link's connection away from it, and go on without the place that it leads to. */
static void
search_on(LlrPgLink *link, LlrPgDrop what)
{
	LlrPgSearch *search = &link->search;
	LlrPgPlace place = current_place(link);
	bool any_left = llr_pg_hosts_drop(&search->hosts, &place, what);

	search->has_dropped_hosts = true;
	if (link->connection != search->standby)
		PQfinish(link->connection);
	link->connection = NULL;
	if (any_left)
		start_libpq(link);
	else
		end_search(link);
}

/*
 * Give up on the address that is being tried, and go on with any that are left.  libpq begins its
 * message about an address before it connects, so "reason" has only to complete that.
 */
static void
leave_address(LlrPgLink *link, const char *reason)
{
	LlrPgSearch *search = &link->search;

	llr_buffer_printf(&search->failures, "%s%s\n", PQerrorMessage(link->connection), reason);
	search_on(link, may_turn_back(search) ? LLR_DROP_ADDRESS : LLR_DROP_UP_TO_ADDRESS);
}

/*
 * libpq has connected.  If that is to a standby, and we would rather have the primary, keep the
 * connection in reserve and search again.  Leave the standby out this time: it may have no room for
 * a second connection, and its refusal would end the search.
 *
 * A pooler, or a server older than version 14, may not say what it is.  It then stays in the list,
 * and is found a second time if it is the primary.
 */
static void
arrive(LlrPgLink *link)
{
	LlrPgSearch *search = &link->search;
	const char *in_hot_standby = PQparameterStatus(link->connection, "in_hot_standby");

	if (search->goal != LLR_GOAL_PRIMARY_OR_STANDBY ||
		(in_hot_standby != NULL && strcmp(in_hot_standby, "off") == 0))
	{
		succeed(link);
		return;
	}
	search->standby = link->connection;
	search->goal = LLR_GOAL_PRIMARY;
	if (in_hot_standby != NULL)
		search_on(link, LLR_DROP_HOST);
	else
		start_libpq(link);
}

/* ---- For pg_link.c ---- */

/*
 * Start to connect a closed link.  "conninfo" must last until the link is closed.  takes_standby
 * says whether a standby will do where we would prefer the primary, and there is none.
 */
void
llr_search_start(LlrPgLink *link, const char *conninfo, bool takes_standby)
{
	LlrPgSearch *search = &link->search;

	llr_link_set_state(link, LLR_LINK_CONNECTING);
	search->conninfo = conninfo;
	search->options = llr_conninfo_resolve(conninfo, &search->failures);
	for (int option = 0; option < LLR_PG_HOST_OPTIONS; option++)
		llr_buffer_add(&search->hosts.lists[option],
					   llr_conninfo_value(search->options, llr_pg_host_keywords[option]));
	if (!llr_pg_hosts_are_whole(&search->hosts))
		llr_buffer_add(&search->failures, LLR_PG_OUT_OF_MEMORY);
	if (llr_pg_hosts_count(&search->hosts) > 1 &&
		(is_set_to(search, "target_session_attrs", "any") ||
		 is_set_to(search, "target_session_attrs", "")))
		search->goal = takes_standby ? LLR_GOAL_PRIMARY_OR_STANDBY : LLR_GOAL_PRIMARY;
	search->timeout_ms = read_timeout(search);
	if (search->options != NULL && llr_pg_hosts_are_whole(&search->hosts))
		start_libpq(link);
	else
		end_search(link);
}

/* Move a CONNECTING link on.  is_ready says whether its socket has what link->events asks for. */
void
llr_search_step(LlrPgLink *link, bool is_ready)
{
	PostgresPollingStatusType status;

	if (!is_ready)
	{
		if (llr_now_ms() >= llr_search_deadline(&link->search))
			leave_address(link, "timeout expired (connect_timeout)");
		return;
	}
	if (link->events == POLLIN)
		link->search.default_timeout_ms = DEFAULT_TIMEOUT_MS;
	status = PQconnectPoll(link->connection);
	if (status == PGRES_POLLING_OK)
		arrive(link);
	else if (status == PGRES_POLLING_FAILED)
		end_search(link);
	else
	{
		link->events = status == PGRES_POLLING_READING ? POLLIN : POLLOUT;
		follow_libpq(link);
	}
}

/*
 * The caller has run out of patience with a CONNECTING link.  Go on to the next address, as if
 * connect_timeout had passed.  If there is none, the link is BROKEN, or IDLE with its standby.
 */
void
llr_search_skip(LlrPgLink *link)
{
	leave_address(link, "timeout expired");
}

/* Free what the search holds, and make it all zeroes. */
void
llr_search_free(LlrPgSearch *search)
{
	PQconninfoFree(search->options);
	llr_pg_hosts_free(&search->hosts);
	PQfinish(search->standby);
	llr_buffer_free(&search->failures);
	*search = (LlrPgSearch){0};
}

/*
 * As PQconninfo() of the link's connection, but with all the hosts that the user gave, including
 * those that the search has dropped.  Returns NULL if there is no connection or no memory.
 */
PQconninfoOption *
llr_link_options(const LlrPgLink *link)
{
	PQconninfoOption *options = PQconninfo(link->connection);

	if (options == NULL || !link->search.has_dropped_hosts)
		return options;
	for (PQconninfoOption *each = options; each->keyword != NULL; each++)
	{
		for (int option = 0; option < LLR_PG_HOST_OPTIONS; option++)
		{
			if (strcmp(each->keyword, llr_pg_host_keywords[option]) != 0)
				continue;
			free(each->val);
			each->val = strdup(llr_conninfo_value(link->search.options, each->keyword));
			if (each->val != NULL)
				continue;
			PQconninfoFree(options);
			return NULL;
		}
	}
	return options;
}
