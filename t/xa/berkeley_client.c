/*
 * berkeley_client.c
 *	  An application of Berkeley DB's own XA switch, which is the node "store".
 *
 *	berkeley_client commit|rollback|alone ID	put the item there, and unless alone on "orders"
 *	berkeley_client get ID						say whether it is there
 */
#include <db.h>
#include <stdio.h>
#include <string.h>

#include "llr_resource.h"

static const char *
run(LlrSession *session, DB *database, const char *mode, char *id)
{
	DBT key = {.data = id, .size = (u_int32_t) strlen(id)};
	DBT value = {0};

	if (!llr_begin(session) || llr_resource(session, "store") == NULL)
		return "failed";
	if (strcmp(mode, "get") == 0)
	{
		int found = database->exists(database, NULL, &key, 0);

		return found == 0 ? "present" : found == DB_NOTFOUND ? "absent" : "locked";
	}
	if (database->put(database, NULL, &key, &value, 0) != 0)
		return "failed";
	if (strcmp(mode, "alone") != 0)
		PQclear(llr_exec_params(session, "orders", "INSERT INTO item VALUES ($1)", 1, NULL,
								(const char *const[]){id}, NULL, NULL, 0));
	if (strcmp(mode, "rollback") == 0)
		return "rolled back";
	return (const char *const[]){"committed", "rolled back", "unknown"}[llr_commit(session)];
}

int
main(int argc, char **argv)
{
	LlrSession *session = llr_open(NULL);
	DB *database = NULL;

	if (argc == 3 && llr_resource_open(session, "store") != NULL &&
		db_create(&database, NULL, DB_XA_CREATE) == 0 &&
		database->open(database, NULL, "items.db", NULL, DB_BTREE, DB_CREATE | DB_AUTO_COMMIT,
					   0600) == 0)
		puts(run(session, database, argv[1], argv[2]));
	fprintf(stderr, "%s\n", llr_error_message(session));
	llr_rollback(session);
	if (database != NULL)
		database->close(database, 0);
	llr_close(session);
	return database == NULL;
}
