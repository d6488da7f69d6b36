/*
 * pg_hosts.h
 *	  The list of hosts in a connection's options: see pg_hosts.c.
 */
#ifndef LLR_PG_HOSTS_H
#define LLR_PG_HOSTS_H

#include "base/buffer.h"

/* The options that libpq takes as lists, with an entry for each host. */
typedef enum LlrPgHostOption
{
	LLR_PG_HOST,
	LLR_PG_HOSTADDR,
	LLR_PG_PORT,
	LLR_PG_HOST_OPTIONS
} LlrPgHostOption;

extern const char *const llr_pg_host_keywords[LLR_PG_HOST_OPTIONS];

/* The values of those options.  All zeroes is one host, with libpq's defaults. */
typedef struct LlrPgHosts
{
	LlrBuffer lists[LLR_PG_HOST_OPTIONS];
} LlrPgHosts;

/* Where libpq is in a list, as PQhost(), PQhostaddr() and PQport() tell it. */
typedef struct LlrPgPlace
{
	const char *host;
	const char *address;
	const char *port;
	const char *default_port; /* for which an empty entry stands */
} LlrPgPlace;

/* What to take out of a list. */
typedef enum LlrPgDrop
{
	LLR_DROP_ADDRESS,       /* one address of a host */
	LLR_DROP_UP_TO_ADDRESS, /* that, and the hosts before it */
	LLR_DROP_HOST           /* all the addresses of a host */
} LlrPgDrop;

extern int llr_pg_hosts_count(const LlrPgHosts *hosts);
extern int llr_pg_hosts_find(const LlrPgHosts *hosts, const LlrPgPlace *place);
extern bool llr_pg_hosts_drop(LlrPgHosts *hosts, const LlrPgPlace *place, LlrPgDrop what);
extern bool llr_pg_hosts_are_whole(const LlrPgHosts *hosts);
extern void llr_pg_hosts_free(LlrPgHosts *hosts);

#endif
