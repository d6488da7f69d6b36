/*
 * pg_hosts.c
 *	  Finds a host in libpq's lists, and takes one of its addresses out of them, for pg_search.c.
 *
 * The lists are read as libpq reads them.  They are split at every comma, with no quoting and no
 * trimming.  An empty entry means the default, and a lone port is that of every host.  libpq has
 * accepted the lists by the time that we search them, so their lengths agree.
 */
#include "postgres/pg_hosts.h"

#include <netdb.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>

const char *const llr_pg_host_keywords[] = {"host", "hostaddr", "port"};

/* One host.  The size is more than a host name or the path of a socket can have. */
typedef struct Entry
{
	char values[LLR_PG_HOST_OPTIONS][NI_MAXHOST];
} Entry;

/* ---- Reading ---- */

int
llr_pg_hosts_count(const LlrPgHosts *hosts)
{
	bool has_addresses = hosts->lists[LLR_PG_HOSTADDR].length > 0;
	const char *list =
		llr_buffer_text(&hosts->lists[has_addresses ? LLR_PG_HOSTADDR : LLR_PG_HOST]);
	int count = 1;

	for (; *list != '\0'; list++)
		count += *list == ',';
	return count;
}

/* A list without a comma is either empty or a lone port, and so holds for every host. */
static void
read_entry(const LlrPgHosts *hosts, int index, Entry *entry)
{
	for (int option = 0; option < LLR_PG_HOST_OPTIONS; option++)
	{
		const char *text = llr_buffer_text(&hosts->lists[option]);

		for (int i = 0; i < index && strchr(text, ',') != NULL; i++)
			text = strchr(text, ',') + 1;
		snprintf(entry->values[option], NI_MAXHOST, "%.*s", (int) strcspn(text, ","), text);
	}
}

/* The addresses of a name, to be freed with freeaddrinfo(); or NULL.  This may block. */
static struct addrinfo *
look_up(const char *name, int flags)
{
	struct addrinfo hints = {.ai_flags = flags, .ai_socktype = SOCK_STREAM};
	struct addrinfo *found;

	return getaddrinfo(name, NULL, &hints, &found) == 0 ? found : NULL;
}

static bool
print_address(const struct addrinfo *address, char text[NI_MAXHOST])
{
	return getnameinfo(address->ai_addr, address->ai_addrlen, text, NI_MAXHOST, NULL, 0,
					   NI_NUMERICHOST) == 0;
}

/* Write a numeric address in one spelling, and without the zone that PQhostaddr() leaves out. */
static bool
normalize(const char *address, char text[NI_MAXHOST])
{
	struct addrinfo *found = look_up(address, AI_NUMERICHOST);
	bool valid = found != NULL && print_address(found, text);

	if (found != NULL)
		freeaddrinfo(found);
	if (valid)
		text[strcspn(text, "%")] = '\0';
	return valid;
}

static bool
is_same_address(const char *one, const char *other)
{
	char first[NI_MAXHOST];
	char second[NI_MAXHOST];

	return normalize(one, first) && normalize(other, second) && strcmp(first, second) == 0;
}

/* "host" is what the entry must have for PQhost() to show, or "" for libpq's default host. */
static bool
matches(const Entry *entry, const char *host, const LlrPgPlace *place)
{
	const char *name = entry->values[LLR_PG_HOST];
	const char *address = entry->values[LLR_PG_HOSTADDR];
	const char *port = entry->values[LLR_PG_PORT];

	/* For an empty entry, some versions of PQport() give the default and others nothing. */
	return strcmp(name[0] != '\0' ? name : address, host) == 0 &&
		   (address[0] == '\0' || is_same_address(address, place->address)) &&
		   strcmp(port[0] != '\0' ? port : place->default_port,
				  place->port[0] != '\0' ? place->port : place->default_port) == 0;
}

/*
 * The index of the first entry that leads to the place, or -1.  We cannot ask libpq for its default
 * host, so a host that no entry names is taken to be that.
 */
int
llr_pg_hosts_find(const LlrPgHosts *hosts, const LlrPgPlace *place)
{
	const char *const names[] = {place->host, ""};
	int count = llr_pg_hosts_count(hosts);
	Entry entry;

	for (int which = 0; which < LLR_LENGTH(names); which++)
	{
		for (int i = 0; i < count; i++)
		{
			read_entry(hosts, i, &entry);
			if (matches(&entry, names[which], place))
				return i;
		}
	}
	return -1;
}

/* ---- Changing ---- */

static void
add_entry(LlrPgHosts *hosts, int *count, const Entry *entry)
{
	for (int option = 0; option < LLR_PG_HOST_OPTIONS; option++)
		llr_buffer_printf(&hosts->lists[option], "%s%s", *count > 0 ? "," : "",
						  entry->values[option]);
	(*count)++;
}

/*
 * Add an entry for each address of the place's host but the place's own.  Each keeps the name, by
 * which libpq searches the password file and checks the server's certificate.
 */
static void
add_other_addresses(LlrPgHosts *hosts, int *count, Entry *entry, const LlrPgPlace *place)
{
	char *address = entry->values[LLR_PG_HOSTADDR];
	struct addrinfo *found;

	/* Nothing was looked up for a given address, nor for a Unix-domain socket. */
	if (address[0] != '\0' || place->address[0] == '\0')
		return;
	found = look_up(place->host, 0);
	for (const struct addrinfo *each = found; each != NULL; each = each->ai_next)
	{
		if (print_address(each, address) && !is_same_address(address, place->address))
			add_entry(hosts, count, entry);
	}
	if (found != NULL)
		freeaddrinfo(found);
}

/*
 * Take a place out of the list.  Returns false if nothing is left to try, or memory has run out;
 * the list can then only be freed.
 */
bool
llr_pg_hosts_drop(LlrPgHosts *hosts, const LlrPgPlace *place, LlrPgDrop what)
{
	int index = llr_pg_hosts_find(hosts, place);
	int count = llr_pg_hosts_count(hosts);
	LlrPgHosts rest = {0};
	int left = 0;
	Entry entry;

	for (int i = what == LLR_DROP_UP_TO_ADDRESS ? index : 0; index >= 0 && i < count; i++)
	{
		read_entry(hosts, i, &entry);
		if (i != index)
			add_entry(&rest, &left, &entry);
		else if (what != LLR_DROP_HOST)
			add_other_addresses(&rest, &left, &entry, place);
	}
	llr_pg_hosts_free(hosts);
	*hosts = rest;
	return left > 0 && llr_pg_hosts_are_whole(hosts);
}

/* False if memory ran out while the lists were written. */
bool
llr_pg_hosts_are_whole(const LlrPgHosts *hosts)
{
	for (int option = 0; option < LLR_PG_HOST_OPTIONS; option++)
	{
		if (hosts->lists[option].broken)
			return false;
	}
	return true;
}

void
llr_pg_hosts_free(LlrPgHosts *hosts)
{
	for (int option = 0; option < LLR_PG_HOST_OPTIONS; option++)
		llr_buffer_free(&hosts->lists[option]);
}
