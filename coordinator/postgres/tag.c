/*
 * tag.c
 *	  Makes tags and reads them; tag.h says what they are for.
 */
#include "postgres/tag.h"

#include <stdlib.h>
#include <string.h>
#include <sys/random.h>

/*
 * Draw a tag for a library session: even, and never 0.  But if the system has no random bytes to
 * give, this returns 0, and the session goes without a tag.
 */
uint64_t
llr_draw_tag(void)
{
	uint64_t bits;

	if (getrandom(&bits, sizeof(bits), GRND_NONBLOCK) != sizeof(bits))
		return 0;
	return (bits & UINT64_C(0xfffffffffffc)) | 2;
}

/* The tag at the end of an application_name, which may be NULL; or 0 if it has none. */
uint64_t
llr_tag_in(const char *name)
{
	const char *tag = name != NULL ? strstr(name, LLR_TAG_PREFIX) : NULL;

	if (tag == NULL || strlen(tag) != LLR_TAG_LENGTH)
		return 0;
	return strtoull(tag + strlen(LLR_TAG_PREFIX), NULL, 16);
}
