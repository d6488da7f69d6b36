/*
 * shared_memory.c
 *	  Finds room for shared structures: in the server's spare memory, or else in dynamic segments.
 *
 * The lock table grows into the spare shared memory, and never gives any back.  After that there
 * may be no room even for the handle of a dynamic segment, so the handle is kept in a file.  The
 * file need not be durable, and nobody has to remove it: the server destroys every dynamic segment
 * when it makes its shared memory anew, and from then on the handle leads to nothing of ours.
 */
#include "postgres.h"

#include <fcntl.h>
#include <unistd.h>

#include "miscadmin.h"
#include "storage/dsm.h"
#include "storage/fd.h"
#include "storage/lwlock.h"
#include "storage/shmem.h"

#include "support/shared_memory.h"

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

static void fail_on_file(const char *path) pg_attribute_noreturn();

static void
fail_on_file(const char *path)
{
	ereport(ERROR, errcode_for_file_access(), errmsg("could not access file \"%s\": %m", path));
}

/* Returns NULL if this life of the server has none yet. */
static dsm_segment *
find_segment(int file, const char *path, Size size)
{
	dsm_handle handle;
	ssize_t length = pread(file, &handle, sizeof(handle), 0);
	dsm_segment *segment;
	const Header *header;

	if (length < 0)
		fail_on_file(path);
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

static void
note_detached(dsm_segment *segment, Datum pointer)
{
	*(void **) DatumGetPointer(pointer) = NULL;
}

/* After an error, the abort or the exit of the process closes the file and lets the segment go. */
static void *
attach_in_segment(const char *name, Size size, void (*initialize)(void *), void **pointer)
{
	char path[MAXPGPATH];
	dsm_segment *segment;
	int file;

	Assert(LWLockHeldByMeInMode(AddinShmemInitLock, LW_EXCLUSIVE));

	/* Base backups and pg_rewind leave this directory's files out. */
	snprintf(path, sizeof(path), PG_DYNSHMEM_DIR "/%s", name);
	file = OpenTransientFile(path, O_RDWR | O_CREAT | PG_BINARY);
	if (file < 0)
		fail_on_file(path);
	segment = find_segment(file, path, size);
	if (segment == NULL)
	{
		dsm_handle handle;

		segment = dsm_create(MAXALIGN(sizeof(Header)) + size, 0);
		handle = dsm_segment_handle(segment);

		/* A short write sets no errno, and means that the disk is full. */
		errno = ENOSPC;
		if (pwrite(file, &handle, sizeof(handle), 0) != sizeof(handle))
			fail_on_file(path);
		*(Header *) dsm_segment_address(segment) = (Header){MAGIC, size};
		initialize(contents(segment));
		dsm_pin_segment(segment);
	}
	CloseTransientFile(file);
	on_dsm_detach(segment, note_detached, PointerGetDatum(pointer));
	dsm_pin_mapping(segment);
	return contents(segment);
}

/*
 * Returns NULL if there is no room.  The server never frees this memory, so every later process
 * gets the same answer, and all agree on where ours is.  ShmemInitStruct() cleans up before it
 * raises that error, so no abort is needed.
 */
static void *
attach_in_main_memory(const char *name, Size size, void (*initialize)(void *))
{
	MemoryContext caller = CurrentMemoryContext;
	uint32 interrupts_held = InterruptHoldoffCount;
	uint32 cancels_held = QueryCancelHoldoffCount;
	bool exits_on_error = ExitOnAnyError;
	void *volatile shared = NULL;

	Assert(LWLockHeldByMeInMode(AddinShmemInitLock, LW_EXCLUSIVE));
	PG_TRY();
	{
		bool found;

		ExitOnAnyError = false;
		shared = ShmemInitStruct(name, size, &found);
		if (!found)
			initialize(shared);
	}
	PG_CATCH();
	{
		ExitOnAnyError = exits_on_error;
		MemoryContextSwitchTo(caller);
		if (geterrcode() != ERRCODE_OUT_OF_MEMORY)
			PG_RE_THROW();
		FlushErrorState();
		InterruptHoldoffCount = interrupts_held;
		QueryCancelHoldoffCount = cancels_held;
	}
	PG_END_TRY();
	ExitOnAnyError = exits_on_error;
	return shared;
}

/*
 * The main memory comes first, since release 1.0 looks only there.  While a server that does not
 * preload llr is being upgraded, processes of both releases must see the same run.
 */
void
llr_shared_memory_attach(const char *name, Size size, void (*initialize)(void *), void **pointer)
{
	void *memory;

	LWLockAcquire(AddinShmemInitLock, LW_EXCLUSIVE);
	memory = attach_in_main_memory(name, size, initialize);
	if (memory == NULL)
		memory = attach_in_segment(name, size, initialize, pointer);
	LWLockRelease(AddinShmemInitLock);
	*pointer = memory;
}
