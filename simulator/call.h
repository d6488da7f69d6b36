/*
 * call.h
 *	  A request to a server, and its answer.  It stands for the SQL that a real node sends.
 */
#ifndef SIMULATOR_CALL_H
#define SIMULATOR_CALL_H

#include "protocol/action.h"
#include "server.h"

/* What LLR_ACTION_WORK can be. */
typedef enum Query
{
	QUERY_READ,
	QUERY_WRITE,
	QUERY_JUDGE, /* llr.sweep_judge(), and so on */
	QUERY_DUE,
	QUERY_FORGET,
	QUERY_EMPTY,
	QUERY_REPORT
} Query;

/* One branch in a question or an answer.  Each call uses a few of the fields. */
typedef struct Row
{
	LlrGid name;
	uint64_t identity;
	uint64_t xid;
	LlrXidState xid_state;
	LlrVerdict verdict;
	int leader;
	int64_t age_ms; /* of the branch; with a verdict, of the decision */
} Row;

typedef struct Rows
{
	int count;
	Row rows[TRANSACTIONS];
} Rows;

typedef struct Call
{
	LlrAction action;
	Query query;
	int transaction;
	int site;           /* that a sweep asks the log about */
	LlrGid name;        /* to prepare, finish or look up */
	LlrDirectId direct; /* to look up instead; in an answer, the session's own */
	Record record;      /* to write when the transaction commits */
	Rows subjects;      /* to judge, verify or forget; or those that are due */
	Rows listed;
	int lost_count;

	LlrReply reply;
	bool has_gid; /* in "name" */
	bool has_standbys;
} Call;

#endif
