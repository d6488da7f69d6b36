/*
 * user_mapping.h
 *	  From a foreign server and a user mapping to a connection string, and back.
 */
#ifndef LLR_USER_MAPPING_H
#define LLR_USER_MAPPING_H

#include "foreign/foreign.h"
#include "utils/snapshot.h"

typedef struct LlrLogin
{
	Oid mapping;
	Oid role; /* whom the mapping is for; InvalidOid for PUBLIC */
	char *conninfo;
	char *user;        /* on the node; NULL if libpq chooses */
	bool has_password; /* in the mapping, as opposed to the server's own files and environment */
	bool waived;       /* a superuser has set password_required to false */
} LlrLogin;

extern LlrLogin *llr_login_read(const ForeignServer *server, Oid mapping);

/* The oid of the mapping that the current user may use, or InvalidOid. */
extern Oid llr_login_choose(const ForeignServer *server);

/* An LlrLogin for each mapping of the server, in the order in which recovery tries them. */
extern List *llr_login_list(const ForeignServer *server, Snapshot snapshot /* or NULL */);

/* Whether it may do without a password when no user is behind the connection. */
extern bool llr_login_is_trusted(const ForeignServer *server, const LlrLogin *login);
extern bool llr_login_is_trusted_by(bool (*is_superuser)(Oid), const ForeignServer *server,
									const LlrLogin *login);

/* Whether two states of a server have the same options for libpq, but for the application's name.
 */
extern bool llr_same_address(const ForeignServer *one, const ForeignServer *other);

/* Whether an option of libpq belongs in the user mapping. */
extern bool llr_option_is_credential(const char *keyword);

/* Into two lists of DefElem. */
extern void llr_split_conninfo(const char *node, const char *conninfo, List **server_options,
							   List **mapping_options);

#endif
