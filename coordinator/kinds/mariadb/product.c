/*
 * product.c
 *	  Makes sure that the server is a MariaDB or a MySQL that can keep a prepared branch.
 *
 * The version in the server's greeting proves nothing.  The two products' numbers overlap, MariaDB
 * can be started with any version string, and a proxy has a greeting of its own.  So we ask the
 * server's parser, which compares the number in a versioned comment with the one that it was
 * compiled with.  Only MariaDB runs a comment that begins with "M!", and it skips those that have
 * the numbers of MySQL 5.7 to 9.
 *
 * llr does not even keep the answer.  Where the two products need different SQL, the difference is
 * put in such a comment too (see LLR_MARIADB_ONLY), so that the server chooses for itself.
 */
#include "kinds/mariadb/node.h"

#include <mysqld_error.h>
#include <string.h>

/*
 * This is a valid statement only if exactly one of the first two comments is run, and the third is
 * skipped.  The numbers are the oldest versions that keep a prepared branch.  An older MariaDB
 * rolls it back when its connection closes.  An older MySQL with a binary log is not safe from
 * crashes: 5.7 can forget a branch for which it has voted.
 *
 * Servers that imitate MySQL tend to run a comment whatever its number, and lack the variable,
 * which belongs to MySQL's XA.  Vitess passes the question on to a real MySQL, though it has no XA
 * itself, so it is known by its version.  The subquery then has one row too many.
 */
#define CHECK_SQL                                                                                  \
	"DO /*M!100502 @@in_transaction */"                                                            \
	" /*!80030 @@xa_detach_on_prepare,"                                                            \
	" (SELECT 1 UNION ALL SELECT 1 FROM DUAL WHERE INSTR(@@version, 'Vitess')) */"                 \
	" /*!999999 , */"

/* The first column is 1 on a real server that is too old.  The second is for the message. */
#define DESCRIBE_SQL                                                                               \
	"SELECT 1 /*M!100502 - 1 */ /*!80030 - 1 */, CONCAT(@@version, ', ', @@version_comment) "      \
	"LIMIT 1"

/*
 * Begin the first batch of a connection with a statement that fails on any other server.  The check
 * thus costs no round trip, and such a server runs none of the rest.
 */
void
llr_maria_add_product_check(LlrMaria *maria)
{
	llr_maria_add(maria, CHECK_SQL);
}

static void
describe_done(LlrMaria *maria)
{
	LlrNode *node = &maria->other.node;
	const PGresult *rows = maria->link.rows;
	bool described = PQntuples(rows) == 1 && PQnfields(rows) == 2;

	llr_error_set(&node->error, LLR_STATE_NOT_SUPPORTED,
				  described && strcmp(PQgetvalue(rows, 0, 0), "1") == 0
					  ? "the server of node \"%s\" is too old to keep a prepared transaction"
					  : "the server of node \"%s\" is not recognized as MariaDB or MySQL",
				  node->name);
	if (described)
		llr_error_detail(&node->error, "It calls itself \"%s\".", PQgetvalue(rows, 0, 1));
	llr_error_hint(&node->error, "It takes MariaDB 10.5.2 or MySQL 8.0.30, or a later version, "
								 "with nothing in between that removes comments from statements.");
	llr_maria_close_and_reply(maria, LLR_REPLY_LOST);
}

/*
 * Look at the answer to a batch that began with the check.  If the server has failed that, return
 * true.  It is then asked what it is, and the action ends with the reply LOST.
 *
 * Any other error, as for a password that has expired, is left to the caller.
 */
bool
llr_maria_product_refused(LlrMaria *maria)
{
	unsigned code = maria->link.code;

	if (maria->link.succeeded > 0 ||
		(code != ER_PARSE_ERROR && code != ER_UNKNOWN_SYSTEM_VARIABLE &&
		 code != ER_SUBQUERY_NO_1_ROW && code != ER_UNKNOWN_ERROR && code != ER_NOT_SUPPORTED_YET))
		return false;
	llr_maria_add(maria, DESCRIBE_SQL);
	llr_maria_send(maria, describe_done);
	return true;
}
