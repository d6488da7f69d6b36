/*
 * server.h
 *	  As much of a PostgreSQL server as the protocol can tell: what it forces to disk, what its
 *	  standby has, and what a crash or a copy makes of that.
 */
#ifndef SIMULATOR_SERVER_H
#define SIMULATOR_SERVER_H

#include "protocol/gid.h"
#include "protocol/verdict.h"

#define SITES 3        /* nodes, each a succession of servers */
#define TRANSACTIONS 4 /* in one run */
#define MAX_FAULTS 10  /* in one run, apart from those of the network */
#define MAX_XID 128
#define NO_SITE (-1)

typedef struct Session Session;

/* A gid's time stamp is the number of its transaction, so that the checker knows whose it is. */
static inline int
transaction_of(const LlrGid *gid)
{
	return (int) gid->issued_ms;
}

typedef enum WorkState
{
	WORK_ABSENT,
	WORK_PREPARED,
	WORK_COMMITTED
} WorkState;

/* What one transaction has left in one database. */
typedef struct Work
{
	WorkState state;
	uint64_t xid;
	LlrGid branch; /* if it was ever prepared */
	int64_t prepared_ms;
} Work;

typedef struct RecordedBranch
{
	int number; /* 0 if there is none, or none any more */
	uint64_t identity;
	uint64_t xid;
} RecordedBranch;

typedef struct Record
{
	bool present;
	LlrGid gid;
	int leader; /* the site that is to commit first */
	int64_t decided_ms;
	RecordedBranch branches[SITES];
} Record;

typedef struct Run
{
	uint64_t id;
	int owner;         /* the copy that may roll its branches back */
	uint64_t identity; /* of the database whose commit log saw it */
	uint64_t first_xid;
	uint64_t durable_xid;
	uint64_t horizons[SITES];
} Run;

/* The extension's tables. */
typedef struct Log
{
	uint64_t id; /* 0 without the extension */
	Run runs[MAX_FAULTS + 1];
	int run_count;
	Record records[TRANSACTIONS];
	LlrGid spared[TRANSACTIONS][SITES]; /* branches that a horizon passed while they were there */
} Log;

/* All that the write-ahead log carries, up to some point. */
typedef struct Image
{
	uint64_t identity;
	int position;
	uint64_t next_xid; /* above every id that has reached the log */
	bool committed[MAX_XID];
	Work work[TRANSACTIONS];
	Log log;
} Image;

typedef enum Standby
{
	STANDBY_NONE,
	STANDBY_STREAMING,
	STANDBY_PROMOTED /* so commits here wait for ever */
} Standby;

typedef struct Server
{
	struct Server *next;
	int site;
	int copy; /* changes with a promotion, a clone or a restore, and not with a restart */
	Image disk;
	Standby standby;
	Image replica;

	/* Lost in a crash. */
	bool up;
	uint64_t run_id;
	uint64_t first_xid;
	uint64_t next_xid;
	Session *sessions;

	bool retired; /* it will not start again */
} Server;

extern Server *servers; /* all that the run has had */
extern Server *primaries[SITES];

/* Start every site.  The first always has a log, and the last never. */
extern void servers_reset(void);

/* Start a new copy of a site from an image. */
extern Server *server_create(int site, const Image *image, Standby standby);
extern void server_start(Server *server);
extern void server_stop(Server *server);

/* Force what has been written to the disk image, on behalf of that id, or of none. */
extern void server_flush(Server *server, uint64_t xid);
extern void server_replicate(Server *server);

/* Transactions that are none of ours, and that take the next ids. */
extern void server_serve_others(Server *server);

/* Whether a session still has the id: even a commit that is on disk shows only after that. */
extern bool server_is_using(const Server *server, uint64_t xid);
extern LlrXidState server_xid_state(const Server *server, uint64_t xid);
extern bool server_has_prepared(const Server *server);

#endif
