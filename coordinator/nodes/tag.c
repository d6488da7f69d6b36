/*
 * tag.c
 *	  Makes tags, and puts them in an application_name.
 */
#include "nodes/tag.h"

#include <stdio.h>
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

void
llr_tag_name(const char *base, uint64_t tag, char name[LLR_APPLICATION_NAME_SIZE])
{
	int length = 0;

	/* The server spells out other bytes at length, and would then cut the tag off. */
	for (; base != NULL && *base != '\0' &&
		   strncmp(base, LLR_TAG_PREFIX, strlen(LLR_TAG_PREFIX)) != 0 &&
		   length < LLR_APPLICATION_NAME_SIZE - LLR_TAG_LENGTH - 2;
		 base++)
		name[length++] = (char) (*base >= ' ' && *base <= '~' ? *base : '?');
	if (length > 0 && name[length - 1] != ' ')
		name[length++] = ' ';
	snprintf(name + length, LLR_TAG_LENGTH + 1, LLR_TAG_FORMAT, tag & UINT64_C(0xffffffffffff));
}
