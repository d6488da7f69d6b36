/*
 * transfer.c
 *	  Move money from an account on one node to an account on another, atomically.
 *
 *	cc -o transfer transfer.c $(pkg-config --cflags --libs llr)
 *	./transfer orders 1 billing 2 100
 *
 * The nodes are those of $LLR_CONFIG or ./llr.conf.  Each has a table account (id, balance).
 */
#include <stdio.h>
#include <string.h>

#include <llr.h>

#define MAX_ATTEMPTS 5
#define EXIT_USAGE 2
#define EXIT_UNKNOWN 3

static const char *const withdraw = "UPDATE account SET balance = balance - $2 WHERE id = $1";
static const char *const deposit = "UPDATE account SET balance = balance + $2 WHERE id = $1";

static bool
change_account(LlrSession *session, const char *node, const char *sql, const char *account,
			   const char *amount)
{
	const char *values[] = {account, amount};
	PGresult *result = llr_exec_params(session, node, sql, 2, NULL, values, NULL, NULL, 0);
	bool ran = PQresultStatus(result) == PGRES_COMMAND_OK;
	bool found = ran && strcmp(PQcmdTuples(result), "1") == 0;

	if (ran && !found)
		fprintf(stderr, "there is no account %s on %s\n", account, node);
	PQclear(result);
	return found;
}

/* Report the failure, and say whether another attempt might succeed. */
static bool
report_failure(LlrSession *session)
{
	const char *sqlstate = llr_sqlstate(session);

	if (sqlstate[0] != '\0')
		fprintf(stderr, "%s\n", llr_error_message(session));
	return strcmp(sqlstate, "40001") == 0 || strcmp(sqlstate, "40P01") == 0;
}

static LlrOutcome
transfer(LlrSession *session, char **arguments, bool *retry)
{
	const char *amount = arguments[4];
	LlrOutcome outcome;

	if (!llr_begin(session) ||
		!change_account(session, arguments[0], withdraw, arguments[1], amount) ||
		!change_account(session, arguments[2], deposit, arguments[3], amount))
	{
		*retry = report_failure(session);
		llr_rollback(session);
		return LLR_ROLLED_BACK;
	}

	/* Never retry an unknown outcome: the money may have moved. */
	outcome = llr_commit(session);
	*retry = report_failure(session) && outcome == LLR_ROLLED_BACK;
	return outcome;
}

int
main(int argc, char **argv)
{
	LlrSession *session;
	LlrOutcome outcome = LLR_ROLLED_BACK;
	bool retry = true;

	if (argc != 6)
	{
		fprintf(stderr, "usage: %s FROM_NODE ACCOUNT TO_NODE ACCOUNT AMOUNT\n", argv[0]);
		return EXIT_USAGE;
	}
	session = llr_open(NULL);
	if (session == NULL || !llr_ok(session))
	{
		fprintf(stderr, "%s\n", session != NULL ? llr_error_message(session) : "out of memory");
		llr_close(session);
		return EXIT_USAGE;
	}

	for (int attempt = 0; retry && attempt < MAX_ATTEMPTS; attempt++)
		outcome = transfer(session, argv + 1, &retry);

	if (outcome == LLR_UNKNOWN)
		printf("unknown; ask later with: llr outcome %s\n", llr_gid(session));
	else
		puts(outcome == LLR_COMMITTED ? "committed" : "rolled back");
	llr_close(session);
	return outcome == LLR_UNKNOWN ? EXIT_UNKNOWN : outcome != LLR_COMMITTED;
}
