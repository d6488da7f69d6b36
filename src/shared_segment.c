/*
 * shared_segment.c
 *	  Shared memory for when the server's own has no room left.
 *
 * The lock table grows into the spare shared memory, and never gives any back.  After that there
 *may be no room even for the handle of a dynamic segment, so the handle is kept in a file.  The
 *file need not be durable, and nobody has to remove it: the server destroys every dynamic segment
 *when it makes its shared memory anew, and from then on the handle leads to nothing of ours.
 */
#include "postgres.h"

#include <fcntl.h>
#include <unistd.h>

#include "miscadmin.h"
#include "storage/fd.h"

#include "shared_segment.h"

/* Base backups and pg_rewind leave this directory's files out. */
#define HANDLE_FILE PG_DYNSHMEM_DIR "/llr"

#define MAGIC UINT64CONST(0x6c6c725f73686d31)

/* Tells our segment from another that has been given the handle of an earlier life's. */
typedef struct Header
{
	uint64 magic;
	Size size;
} Header;

static void *
contents(dsm_segment *segment)
{
	return (char *) dsm_segment_address(segment) + MAXALIGN(sizeof(Header));
}

static void fail_on_file(void) pg_attribute_noreturn();

static void
fail_on_file(void)
{
	ereport(ERROR, errcode_for_file_access(),
			errmsg("could not access file \"%s\": %m", HANDLE_FILE));
}

/* Returns NULL if this life of the server has none yet. */
static dsm_segment *
find_segment(int file, Size size)
{
	dsm_handle handle;
	ssize_t length = pread(file, &handle, sizeof(handle), 0);
	dsm_segment *segment;
	const Header *header;

	if (length < 0)
		fail_on_file();
	if (length != sizeof(handle) || !IsUnderPostmaster || dsm_find_mapping(handle) != NULL)
		return NULL;
	segment = dsm_attach(handle);
	if (segment == NULL)
		return NULL;
	header = dsm_segment_address(segment);
	if (dsm_segment_map_length(segment) < sizeof(Header) || header->magic != MAGIC)
	{
		dsm_detach(segment);
		return NULL;
	}
	if (header->size != size)
		ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("the shared memory of llr was made by another version of it"),
				errhint("Restart the server."));
	return segment;
}

static dsm_segment *
create_segment(int file, Size size, void (*initialize)(void *))
{
	dsm_segment *segment = dsm_create(MAXALIGN(sizeof(Header)) + size, 0);
	dsm_handle handle = dsm_segment_handle(segment);

	/* A short write sets no errno, and means that the disk is full. */
	errno = ENOSPC;
	if (pwrite(file, &handle, sizeof(handle), 0) != sizeof(handle))
		fail_on_file();
	*(Header *) dsm_segment_address(segment) = (Header){MAGIC, size};
	initialize(contents(segment));
	dsm_pin_segment(segment);
	return segment;
}

/* After an error, the abort or the exit of the process closes the file and lets the segment go. */
void *
llr_segment_attach(Size size, void (*initialize)(void *), on_dsm_detach_callback detached)
{
	int file = OpenTransientFile(HANDLE_FILE, O_RDWR | O_CREAT | PG_BINARY);
	dsm_segment *segment;

	if (file < 0)
		fail_on_file();
	segment = find_segment(file, size);
	if (segment == NULL)
		segment = create_segment(file, size, initialize);
	CloseTransientFile(file);
	on_dsm_detach(segment, detached, (Datum) 0);
	dsm_pin_mapping(segment);
	return contents(segment);
}
