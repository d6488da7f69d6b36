/*
 * scripted_switch.c
 *	  An XA switch that returns what a test tells it to.  Its open string is a directory:
 *
 *	calls			gets a line for each call
 *	xa_NAME			holds the code that this function returns; xa_NAME.once does so for one call
 *	prepared/		has a file for each branch that xa_recover lists
 *
 * It keeps to the standard in what it remembers after each code.  One process has one directory.
 */
#include <dirent.h>
#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "kinds/xa.h"

static char directory[XA_INFO_SIZE];
static bool has_open_branch;

static const char *
path_of(const char *prefix, const char *name)
{
	static char path[PATH_MAX];

	snprintf(path, sizeof(path), "%s/%s%.*s", directory, prefix, XA_DATA_SIZE, name);
	return path;
}

static const char *
path_of_branch(const XaId *id)
{
	return path_of("prepared/", id->data);
}

static bool
read_code(const char *path, int *code)
{
	FILE *file = fopen(path, "r");
	char line[16];

	if (file == NULL)
		return false;
	if (fgets(line, sizeof(line), file) != NULL)
		*code = (int) strtol(line, NULL, 10);
	fclose(file);
	return true;
}

static int
play(const char *function, long flags, int code)
{
	FILE *calls = fopen(path_of("calls", ""), "a");

	if (calls == NULL)
		return XAER_RMFAIL;
	fprintf(calls, "%s%s%s\n", function + strlen("xa_"), (flags & TMONEPHASE) != 0 ? "-alone" : "",
			(flags & TMFAIL) != 0 ? "-fail" : "");
	fclose(calls);
	if (read_code(path_of(function, ".once"), &code))
		unlink(path_of(function, ".once"));
	else
		read_code(path_of(function, ""), &code);
	return code;
}

static void
remember(const XaId *id)
{
	FILE *file = fopen(path_of_branch(id), "w");

	if (file == NULL)
		abort();
	fwrite(id, sizeof(XaId), 1, file);
	fclose(file);
}

static int
open_entry(char *info, int rmid, long flags)
{
	(void) rmid;
	snprintf(directory, sizeof(directory), "%s", info);
	return play("xa_open", flags, XA_OK);
}

static int
close_entry(char *info, int rmid, long flags)
{
	(void) info;
	(void) rmid;
	has_open_branch = false;
	return play("xa_close", flags, XA_OK);
}

static int
start_entry(XaId *id, int rmid, long flags)
{
	(void) id;
	(void) rmid;
	has_open_branch = true;
	return play("xa_start", flags, XA_OK);
}

static int
end_entry(XaId *id, int rmid, long flags)
{
	(void) id;
	(void) rmid;
	return play("xa_end", flags, XA_OK);
}

static int
prepare_entry(XaId *id, int rmid, long flags)
{
	int code = play("xa_prepare", flags, XA_OK);

	(void) rmid;
	if (code == XA_OK || code == XAER_RMFAIL || code == XAER_RMERR)
		remember(id);
	has_open_branch = code < 0;
	return code;
}

static int
finish(const char *function, const XaId *id, long flags)
{
	bool known = has_open_branch || access(path_of_branch(id), F_OK) == 0;
	int code = play(function, flags, known ? XA_OK : XAER_NOTA);

	has_open_branch = false;
	if (code >= XA_HEURMIX && code <= XA_HEURHAZ)
		remember(id);
	else if (code == XA_OK || code == XAER_RMERR || code >= XA_RBROLLBACK)
		unlink(path_of_branch(id));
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
	int count = play("xa_recover", flags, 0);
	DIR *prepared = count == 0 ? opendir(path_of("prepared", "")) : NULL;
	const struct dirent *entry;

	(void) rmid;
	if (prepared == NULL)
		return count;
	while (count < size && (entry = readdir(prepared)) != NULL)
	{
		FILE *file = fopen(path_of("prepared/", entry->d_name), "r");

		if (file == NULL)
			continue;
		count += (int) fread(&ids[count], sizeof(XaId), 1, file);
		fclose(file);
	}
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
