/*
 * tag.c
 *	  Makes tags, and reads them.
 */
#include "postgres/tag.h"

#include <stdlib.h>
#include <string.h>
#include <sys/random.h>

uint64_t
llr_draw_tag(void)
{
	uint64_t bits;

	if (getrandom(&bits, sizeof(bits), GRND_NONBLOCK) != sizeof(bits))
		return 0;
	return (bits & UINT64_C(0xfffffffffffc)) | 2;
}

uint64_t
llr_tag_in(const char *name)
{
	const char *tag = name != NULL ? strstr(name, LLR_TAG_PREFIX) : NULL;

	if (tag == NULL || strlen(tag) != LLR_TAG_LENGTH)
		return 0;
	return strtoull(tag + strlen(LLR_TAG_PREFIX), NULL, 16);
}
