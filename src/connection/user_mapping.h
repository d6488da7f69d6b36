/*
 * user_mapping.h
 *	  From a foreign server and a user mapping to a connection string.
 */
#ifndef LLR_USER_MAPPING_H
#define LLR_USER_MAPPING_H

#include "foreign/foreign.h"
#include "utils/snapshot.h"

/* One way to log in to a node: its foreign server together with one user mapping. */
typedef struct LlrLogin
{
	Oid mapping;
	Oid role;             /* whom the mapping is for; InvalidOid for PUBLIC */
	char *conninfo;       /* complete, with the password if there is one */
	char *user;           /* on the node; NULL if libpq chooses */
	bool has_password;    /* in the mapping, as opposed to the server's own files and environment */
	bool waived;          /* a superuser has set password_required to false */
	bool has_certificate; /* sslcert is among the options */
	bool requires_gss;    /* gssencmode is "require" */
	bool passes_keys;     /* use_scram_passthrough is on */
	const char *forbidden_option; /* the name of one in the mapping, or NULL */
} LlrLogin;

/* The remedy for a node to which only sessions can log in. */
#define LLR_RESOLVER_LOGIN_HINT                                                                    \
	"The resolver has no session's credentials.  Give the node another user mapping, for any "     \
	"role here, with the password or certificate of the branch's role, of a member of that role, " \
	"or of a superuser."

extern LlrLogin *llr_login_read(const ForeignServer *server, Oid mapping);
extern Oid llr_login_choose(const ForeignServer *server);
extern List *llr_login_list(const ForeignServer *server, Snapshot snapshot);
extern bool llr_login_is_trusted(const ForeignServer *server, const LlrLogin *login);
extern bool llr_login_is_trusted_by(bool (*is_superuser)(Oid), const ForeignServer *server,
									const LlrLogin *login);
extern bool llr_login_suits_resolver(const ForeignServer *server, const LlrLogin *login);
extern const char *llr_login_forbidden_option(const ForeignServer *server);

#endif
