/*
 * user_mapping.h
 *	  From a foreign server and a user mapping to a connection string, and back.
 */
#ifndef LLR_USER_MAPPING_H
#define LLR_USER_MAPPING_H

#include "foreign/foreign.h"
#include "utils/snapshot.h"

/* One way to log in to a node: its foreign server together with one user mapping. */
typedef struct LlrLogin
{
	Oid mapping;
	Oid role;          /* whom the mapping is for; InvalidOid for PUBLIC */
	char *conninfo;    /* complete, with the password if there is one */
	char *user;        /* on the node; NULL if libpq chooses */
	bool has_password; /* in the mapping, as opposed to the server's own files and environment */
	bool waived;       /* a superuser has set password_required to false */
} LlrLogin;

extern LlrLogin *llr_login_read(const ForeignServer *server, Oid mapping);
extern Oid llr_login_choose(const ForeignServer *server);
extern List *llr_login_list(const ForeignServer *server, Snapshot snapshot);
extern bool llr_login_is_trusted(const ForeignServer *server, const LlrLogin *login);
extern bool llr_login_is_trusted_by(bool (*is_superuser)(Oid), const ForeignServer *server,
									const LlrLogin *login);

extern bool llr_same_address(const ForeignServer *one, const ForeignServer *other);
extern bool llr_option_is_credential(const char *keyword);
extern void llr_split_conninfo(const char *node, const char *conninfo, List **server_options,
							   List **mapping_options);

#endif
