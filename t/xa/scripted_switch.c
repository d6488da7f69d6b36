/*
 * scripted_switch.c
 *	  An XA switch that returns what a test tells it to.  Its open string is a directory:
 *
 *	calls			gets a line for each call
 *	xa_NAME			holds the code that this function returns; xa_NAME.once does so for one call
 *	item			may hold a word, which is the work of the branches that begin
 *	begun/			has a file for each branch that is neither prepared nor ended
 *	prepared/		has a file for each branch that xa_recover lists
 *	committed/		has a file for each item that has committed
 *
 * It keeps to the standard in what it remembers after each code, and xa_close ends no branch.  Only
 * xa_recover needs memory.  One process has one directory.
 */
#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "kinds/xa.h"

typedef struct Branch
{
	XaId id;
	char item[16];
} Branch;

static char directory[XA_INFO_SIZE];
static bool is_open;
static bool is_associated;

/* ---- Files ---- */

static const char *
path_of(const char *prefix, const char *name)
{
	static char path[PATH_MAX];

	snprintf(path, sizeof(path), "%s/%s%.*s", directory, prefix, XA_DATA_SIZE, name);
	return path;
}

static bool
read_file(const char *path, void *bytes, size_t size)
{
	int file = open(path, O_RDONLY);
	bool found;

	if (file < 0)
		return false;
	found = read(file, bytes, size) > 0;
	close(file);
	return found;
}

static void
append_to_file(const char *path, const void *bytes, size_t size)
{
	int file = open(path, O_WRONLY | O_CREAT | O_APPEND, S_IRUSR | S_IWUSR);

	if (file < 0 || write(file, bytes, size) != (ssize_t) size)
		abort();
	close(file);
}

static bool
find(const XaId *id, Branch *branch)
{
	*branch = (Branch){.id = *id};
	return read_file(path_of("begun/", id->data), branch, sizeof(Branch)) ||
		   read_file(path_of("prepared/", id->data), branch, sizeof(Branch));
}

/* To "begun/" or "prepared/"; NULL ends the branch. */
static void
move(const Branch *branch, const char *place)
{
	unlink(path_of("begun/", branch->id.data));
	unlink(path_of("prepared/", branch->id.data));
	if (place != NULL)
		append_to_file(path_of(place, branch->id.data), branch, sizeof(Branch));
}

/* ---- Codes ---- */

static int
play(const char *function, long flags, int code)
{
	char line[32];
	char script[16] = {0};

	snprintf(line, sizeof(line), "%s%s%s\n", function + strlen("xa_"),
			 (flags & TMONEPHASE) != 0 ? "-alone" : "", (flags & TMFAIL) != 0 ? "-fail" : "");
	append_to_file(path_of("calls", ""), line, strlen(line));
	if (read_file(path_of(function, ".once"), script, sizeof(script) - 1))
		unlink(path_of(function, ".once"));
	else
		read_file(path_of(function, ""), script, sizeof(script) - 1);
	if (script[0] != '\0')
		code = (int) strtol(script, NULL, 10);
	if (code == XAER_RMFAIL)
		is_open = is_associated = false;
	return code;
}

static bool
is_rollback(int code)
{
	return code >= XA_RBROLLBACK;
}

/* ---- The entries ---- */

static int
open_entry(char *info, int rmid, long flags)
{
	int code;

	(void) rmid;
	snprintf(directory, sizeof(directory), "%s", info);
	mkdir(path_of("begun", ""), S_IRWXU);
	mkdir(path_of("prepared", ""), S_IRWXU);
	mkdir(path_of("committed", ""), S_IRWXU);
	code = play("xa_open", flags, XA_OK);
	is_open = code == XA_OK;
	return code;
}

static int
close_entry(char *info, int rmid, long flags)
{
	(void) info;
	(void) rmid;
	is_open = is_associated;
	return play("xa_close", flags, is_associated ? XAER_PROTO : XA_OK);
}

static int
start_entry(XaId *id, int rmid, long flags)
{
	Branch branch = {.id = *id};
	int code = play("xa_start", flags, is_open && !is_associated ? XA_OK : XAER_PROTO);

	(void) rmid;
	read_file(path_of("item", ""), branch.item, sizeof(branch.item) - 1);
	if (code == XA_OK || is_rollback(code))
		move(&branch, "begun/");
	if (code == XA_OK)
		is_associated = true;
	return code;
}

static int
end_entry(XaId *id, int rmid, long flags)
{
	int code = play("xa_end", flags, is_associated ? XA_OK : XAER_PROTO);

	(void) rmid;
	if (code == XA_OK || code == XAER_NOTA || is_rollback(code))
		is_associated = false;
	if (code == XAER_NOTA)
		move(&(Branch){.id = *id}, NULL);
	return code;
}

/* For the functions that take a branch which exists, and in which no thread works. */
static int
play_on(const char *function, const XaId *id, long flags, Branch *branch)
{
	int code = find(id, branch) ? XA_OK : XAER_NOTA;

	return play(function, flags, is_open && !is_associated ? code : XAER_PROTO);
}

static int
prepare_entry(XaId *id, int rmid, long flags)
{
	Branch branch;
	int code = play_on("xa_prepare", id, flags, &branch);

	(void) rmid;
	if (code == XA_OK || code == XAER_RMFAIL || code == XAER_RMERR)
		move(&branch, "prepared/");
	else if (code == XA_RDONLY || is_rollback(code))
		move(&branch, NULL);
	return code;
}

static int
finish(const char *function, const XaId *id, long flags)
{
	Branch branch;
	int code = play_on(function, id, flags, &branch);

	if (code == XA_OK && strcmp(function, "xa_commit") == 0 && branch.item[0] != '\0')
		append_to_file(path_of("committed/", branch.item), "", 0);
	if (code >= XA_HEURMIX && code <= XA_HEURHAZ)
		move(&branch, "prepared/");
	else if (code == XA_OK || code == XAER_RMERR || is_rollback(code))
		move(&branch, NULL);
	return code;
}

static int
rollback_entry(XaId *id, int rmid, long flags)
{
	(void) rmid;
	return finish("xa_rollback", id, flags);
}

static int
commit_entry(XaId *id, int rmid, long flags)
{
	(void) rmid;
	return finish("xa_commit", id, flags);
}

static int
forget_entry(XaId *id, int rmid, long flags)
{
	(void) rmid;
	return finish("xa_forget", id, flags);
}

static int
recover_entry(XaId *ids, long size, int rmid, long flags)
{
	int count = play("xa_recover", flags, is_open ? 0 : XAER_PROTO);
	DIR *prepared = count == 0 ? opendir(path_of("prepared", "")) : NULL;
	const struct dirent *entry;

	(void) rmid;
	if (prepared == NULL)
		return count == 0 ? XAER_RMERR : count;
	while (count < size && (entry = readdir(prepared)) != NULL)
		count += read_file(path_of("prepared/", entry->d_name), &ids[count], sizeof(XaId));
	closedir(prepared);
	return count;
}

const XaSwitch scripted_switch = {.name = "scripted",
								  .open = open_entry,
								  .close = close_entry,
								  .start = start_entry,
								  .end = end_entry,
								  .rollback = rollback_entry,
								  .prepare = prepare_entry,
								  .commit = commit_entry,
								  .recover = recover_entry,
								  .forget = forget_entry};

const XaSwitch registering_switch = {.name = "registering", .flags = TMREGISTER};

/* ---- Symbols that a configuration might name by mistake ---- */

const int small_number = 1;
const XaSwitch empty_switch = {.name = "empty"};

/* It starts as an LlrResourceKind does, and goes on with pointers to what is no function. */
const struct
{
	int version;
	const void *pointers[20];
} table_of_data = {1, {[0 ... 19] = &small_number}};

const XaEntry table_of_functions[20] = {[0 ... 19] = forget_entry};

extern int plain_function(void);

int
plain_function(void)
{
	return 0;
}
