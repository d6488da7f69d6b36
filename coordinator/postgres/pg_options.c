/*
 * pg_options.c
 *	  Which of libpq's connection options are secret, and which a server must not use.
 *
 * libpq can be upgraded under a program that is already built, and a server of any version can run
 * with any later libpq.  So the options are judged at run time, by the marks that libpq gives them:
 * "*" for a secret, and "D" for one that is meant for debugging or for internal use.  That covers
 * the options of future versions too.  The few names here are those that the marks do not cover.
 */
#include "postgres/pg_options.h"

#include <string.h>

#include "base/buffer.h"

static bool
has_prefix(const PQconninfoOption *option, const char *prefix)
{
	return strncmp(option->keyword, prefix, strlen(prefix)) == 0;
}

/* Whether the option's value must never be shown.  libpq marks the SCRAM keys only with "D". */
bool
llr_option_is_secret(const PQconninfoOption *option)
{
	return strchr(option->dispchar, '*') != NULL || has_prefix(option, "scram_");
}

bool
llr_option_is_oauth(const PQconninfoOption *option)
{
	return has_prefix(option, "oauth_");
}

/*
 * Whether the option is one that postgres_fdw 18 accepts from nobody.  With these, libpq would act
 * under the server's account: sslkeylogfile writes a file, and the options for OAuth fetch URLs.
 */
bool
llr_option_is_for_clients(const PQconninfoOption *option)
{
	return strchr(option->dispchar, 'D') != NULL || llr_option_is_oauth(option);
}

static bool
has_uri_with_password(const char *text, const char *scheme)
{
	const char *uri = strstr(text, scheme);
	const char *colon = uri != NULL ? strchr(uri + strlen(scheme), ':') : NULL;

	return colon != NULL && strchr(colon, '@') != NULL;
}

/*
 * Whether a secret seems to have slipped into the value of some other option, as when a whole
 * connection string or URI is given for dbname.  libpq quotes such values in its errors.  The text
 * need not be well formed, so this looks only for a secret's keyword, or for a password in a URI.
 */
bool
llr_text_holds_secret(const char *text)
{
	static const char *const keywords[] = {"password", "oauth_client_secret", "scram_client_key",
										   "scram_server_key"};

	for (int i = 0; i < LLR_LENGTH(keywords); i++)
	{
		for (const char *next = text; (next = strcasestr(next, keywords[i])) != NULL;)
		{
			next += strlen(keywords[i]);
			if (next[strspn(next, " \t")] == '=')
				return true;
		}
	}
	return has_uri_with_password(text, "postgresql://") ||
		   has_uri_with_password(text, "postgres://");
}
