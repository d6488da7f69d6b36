/*
 * dump.c
 *	  llr dump: pg_dump on every node, from one snapshot.
 */
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "command/command.h"
#include "command/interrupt.h"
#include "command/output.h"
#include "library/session.h"
#include "postgres/pg_connect.h"
#include "protocol/limits.h"

/* Every transaction in the dumps is whole, so a restored log starts afresh. */
#define WITHOUT_LOG "--exclude-table-data=llr.(log|identity|horizons)"

typedef struct Dump
{
	LlrSession *session;
	const char *directory;
	LlrBuffer path;
	LlrBuffer partial;
	LlrBuffer dbname;
	LlrBuffer snapshot;
	LlrError error;
} Dump;

typedef struct Child
{
	pid_t pid;
	int pipe;
} Child;

static bool
system_failed(Dump *dump, const char *what, const char *name)
{
	llr_error_set(&dump->error, LLR_STATE_SYSTEM, "could not %s \"%s\": %s", what, name,
				  strerror(errno));
	return false;
}

static bool
library_failed(Dump *dump)
{
	llr_error_set(&dump->error, llr_sqlstate(dump->session), "%s",
				  llr_error_message(dump->session));
	return false;
}

static void
name_files(Dump *dump, const char *node)
{
	llr_buffer_reset(&dump->path);
	llr_buffer_reset(&dump->partial);
	llr_buffer_printf(&dump->path, "%s/%s.dump", dump->directory, node);
	llr_buffer_printf(&dump->partial, "%s/%s.partial", dump->directory, node);
}

/* Dumps from different moments must never end up side by side. */
static bool
claim_directory(Dump *dump)
{
	int descriptor;

	if (mkdir(dump->directory, S_IRWXU) != 0 && errno != EEXIST)
		return system_failed(dump, "create directory", dump->directory);

	/* The lock lasts as long as we do. */
	descriptor = open(dump->directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	if (descriptor < 0 || (flock(descriptor, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK))
		return system_failed(dump, "lock directory", dump->directory);
	for (int i = 0; i < llr_node_count(dump->session); i++)
	{
		name_files(dump, llr_node_name(dump->session, i));
		if (access(llr_buffer_text(&dump->path), F_OK) == 0)
			errno = EEXIST;
		if (errno != ENOENT)
			return system_failed(dump, "create file", llr_buffer_text(&dump->path));
	}
	return true;
}

/* The very server that has the snapshot.  Other users can read a command line, so no secrets. */
static bool
describe_server(Dump *dump, PGconn *connection)
{
	PQconninfoOption *options = PQconninfo(connection);

	llr_buffer_reset(&dump->dbname);
	llr_buffer_add(&dump->dbname, "--dbname=");
	for (const PQconninfoOption *each = options; each != NULL && each->keyword != NULL; each++)
	{
		if (each->dispchar[0] != '*' && strcmp(each->keyword, "hostaddr") != 0 &&
			strcmp(each->keyword, "application_name") != 0 &&
			(each->compiled == NULL || each->val == NULL || strcmp(each->val, each->compiled) != 0))
			llr_conninfo_add(&dump->dbname, each->keyword, each->val);
	}
	llr_conninfo_add(&dump->dbname, "host", PQhost(connection));
	llr_conninfo_add(&dump->dbname, "hostaddr", PQhostaddr(connection));
	llr_conninfo_add(&dump->dbname, "port", PQport(connection));
	PQconninfoFree(options);
	if (options != NULL && !dump->dbname.broken && !dump->snapshot.broken && !dump->path.broken &&
		!dump->partial.broken)
		return true;
	llr_error_out_of_memory(&dump->error);
	return false;
}

static void
become_pg_dump(const Dump *dump, PGconn *connection)
{
	const char *const arguments[] = {"pg_dump",   "--no-password",     "--format=custom",
									 WITHOUT_LOG, dump->snapshot.data, dump->dbname.data,
									 "--file",    dump->partial.data,  NULL};

	if (PQconnectionUsedPassword(connection))
		setenv("PGPASSWORD", PQpass(connection), true);
	execvp(arguments[0], (char *const *) arguments);
	fprintf(stderr, "could not run pg_dump: %s\n", strerror(errno));
	_exit(EXIT_FAILURE);
}

/* Its end of the pipe closes when it exits, which can be awaited along with a signal. */
static bool
start_pg_dump(Dump *dump, Child *child, PGconn *connection)
{
	int ends[2];

	if (pipe2(ends, O_CLOEXEC) != 0)
		return system_failed(dump, "run", "pg_dump");
	child->pid = fork();
	if (child->pid == 0 && fcntl(ends[1], F_SETFD, 0) == 0)
		become_pg_dump(dump, connection);
	if (child->pid == 0)
		_exit(EXIT_FAILURE);
	if (child->pid < 0)
		system_failed(dump, "run", "pg_dump");
	close(ends[1]);
	child->pipe = ends[0];
	return child->pid > 0;
}

static bool
start_node(Dump *dump, Child *child, const char *node)
{
	PGresult *result = llr_exec(dump->session, node,
								"SET LOCAL idle_in_transaction_session_timeout = 0;"
								" SELECT pg_catalog.pg_export_snapshot()");
	PGconn *connection = NULL;

	llr_buffer_reset(&dump->snapshot);
	if (PQresultStatus(result) == PGRES_TUPLES_OK)
	{
		llr_buffer_printf(&dump->snapshot, "--snapshot=%s", PQgetvalue(result, 0, 0));
		connection = llr_connection(dump->session, node);
	}
	PQclear(result);
	if (connection == NULL)
		return library_failed(dump);
	name_files(dump, node);
	return describe_server(dump, connection) && start_pg_dump(dump, child, connection);
}

static bool
await_node(Dump *dump, const Child *child, const char *node, bool wanted)
{
	int status = 0;

	if (child->pid <= 0)
		return false;
	wanted = wanted && interrupt_wait(child->pipe, POLLIN, &dump->error);
	close(child->pipe);
	if (!wanted)
		kill(child->pid, SIGTERM);
	while (waitpid(child->pid, &status, 0) < 0 && errno == EINTR)
		continue;
	if (wanted && status != 0)
		llr_error_set(&dump->error, LLR_STATE_SYSTEM, "pg_dump failed for node \"%s\"", node);
	return wanted && status == 0;
}

/* All at once: until pg_dump has locked a table, a TRUNCATE would show through the snapshot. */
static bool
dump_all(Dump *dump)
{
	Child children[LLR_MAX_NODES] = {0};
	int count = llr_node_count(dump->session);
	bool good;

	dump->session->config.timeout_ms = 0;
	good = llr_begin_snapshot(dump->session) || library_failed(dump);
	for (int i = 0; good && i < count; i++)
		good = start_node(dump, &children[i], llr_node_name(dump->session, i));
	for (int i = 0; i < count; i++)
	{
		if (good)
			fprintf(stderr, "Dumping node %d of %d: %s\n", i + 1, count,
					llr_node_name(dump->session, i));
		good = await_node(dump, &children[i], llr_node_name(dump->session, i), good);
	}
	return good;
}

/* Files get their names only once all are whole. */
static bool
settle_files(Dump *dump, bool keep)
{
	for (int i = 0; i < llr_node_count(dump->session); i++)
	{
		name_files(dump, llr_node_name(dump->session, i));
		if (!keep)
			unlink(llr_buffer_text(&dump->partial));
		else if (rename(llr_buffer_text(&dump->partial), llr_buffer_text(&dump->path)) != 0)
			return system_failed(dump, "create file", llr_buffer_text(&dump->path));
	}
	return keep;
}

ExitStatus
command_dump(LlrSession *session, const Arguments *arguments)
{
	Dump dump = {.session = session, .directory = arguments->operand};
	ExitStatus status = STATUS_USAGE;

	if (claim_directory(&dump))
		status = settle_files(&dump, dump_all(&dump)) ? STATUS_SUCCESS : STATUS_FAILURE;
	if (status == STATUS_SUCCESS)
		output_report(NULL, LLR_INFO, "All nodes are dumped from one snapshot.");
	else
		output_error(&dump.error);
	llr_buffer_free(&dump.path);
	llr_buffer_free(&dump.partial);
	llr_buffer_free(&dump.dbname);
	llr_buffer_free(&dump.snapshot);
	llr_error_free(&dump.error);
	return status;
}
