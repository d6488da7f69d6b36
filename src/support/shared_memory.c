/*
 * shared_memory.c
 *	  Finds room for shared structs, whether or not llr was preloaded.
 *
 * A module that is loaded late can still allocate from the spare room in the server's main shared
 * memory, and that is what we try first.  But the lock table grows into the same room and never
 * gives any back, so we fall back on a dynamic segment.
 *
 * There may then be no room even for the segment's handle, so the handle is kept in a file.  The
 * file need not be durable, and nobody has to remove it: the server destroys every dynamic segment
 * when it initialises its shared memory again, and from then on the handle leads to nothing of
 * ours.
 */
#include "postgres.h"

#include <fcntl.h>
#include <unistd.h>

#include "miscadmin.h"
#include "storage/dsm.h"
#include "storage/fd.h"
#include "storage/lwlock.h"
#include "storage/shmem.h"

#include "support/compat.h"
#include "support/shared_memory.h"

#define MAGIC UINT64CONST(0x6c6c725f73686d31)

/*
 * Starts each of our segments.  The handle in the file may be from before a restart, and may since
 * have been given to somebody else's segment.
 */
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

pg_noreturn static void
fail_on_file(const char *path)
{
	ereport(ERROR, errcode_for_file_access(), errmsg("could not access file \"%s\": %m", path));
}

/*
 * Attach to the segment whose handle is in the file.  Returns NULL if the file is empty or its
 * handle is stale, so that a segment has yet to be created.
 */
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

/*
 * Detach callback: clear the caller's pointer, so that nothing uses it later in the process's exit.
 */
static void
note_detached(dsm_segment *segment, Datum pointer)
{
	*(void **) DatumGetPointer(pointer) = NULL;
}

/*
 * Find or create the struct in a dynamic segment, which stays mapped for the life of the process.
 * After an error, the abort or the exit of the process closes the file and lets the segment go.
 */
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
 * Find or create the struct in the main shared memory.  Returns NULL if there is no room.  The
 * server never frees this memory, so every later process gets the same answer, and all agree on
 * where the struct is.
 *
 * ShmemInitStruct() reports the lack of room as an error.  It cleans up before it raises that, so
 * we can catch the error and go on without an abort.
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
 * Set *pointer to the shared memory of that name, which is the same for every process until the
 * server's shared memory is initialised again.  The first caller's "initialize" fills it in, before
 * any other process can see it.  May raise an error.
 *
 * The pointer must be a static variable: if the memory is unmapped as the process exits, it is set
 * to NULL again.
 *
 * The main memory is tried first because release 1.0 looks only there.  While a server that does
 * not preload llr is being upgraded, processes of both releases must agree on the life of the
 * server, which is kept in this memory.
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
