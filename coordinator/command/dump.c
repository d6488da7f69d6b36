/*
 * dump.c
 *	  llr dump: runs pg_dump on every node, from one snapshot.
 *
 * llr_begin_snapshot() opens a transaction on each node, such that all show the same distributed
 * transactions.  We export each node's snapshot to a pg_dump of its own, and keep the transactions
 * open until all have exited.  Each writes NODE.partial, and only when all have succeeded are the
 * files renamed to NODE.dump.
 */
#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "command/command.h"
#include "command/interrupt.h"
#include "command/output.h"
#include "library/session.h"
#include "postgres/pg_connect.h"
#include "postgres/pg_options.h"
#include "protocol/limits.h"

/*
 * The dumps hold only whole transactions, so they need no records, and a restored database starts a
 * new log.
 */
#define WITHOUT_LOG "--exclude-table-data=llr.(log|identity|horizons)"

/* The one service in the file that gives pg_dump its secrets. */
#define SERVICE "llr_dump"

typedef struct Dump
{
	LlrSession *session;
	const char *directory;
	LlrError error;

	/* For the node that we are working on. */
	LlrBuffer path;     /* of its finished dump */
	LlrBuffer partial;  /* of the file that pg_dump writes */
	LlrBuffer dbname;   /* pg_dump's option of that name */
	LlrBuffer snapshot; /* likewise */
	LlrBuffer secrets;  /* the lines of a service file, for what must not be on a command line */
} Dump;

/* The pg_dump of one node. */
typedef struct Child
{
	pid_t pid; /* not positive unless it was started */
	int pipe;  /* reaches its end when the child exits */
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

/* Set dump->path and dump->partial for a node. */
static void
name_files(Dump *dump, const char *node)
{
	llr_buffer_reset(&dump->path);
	llr_buffer_reset(&dump->partial);
	llr_buffer_printf(&dump->path, "%s/%s.dump", dump->directory, node);
	llr_buffer_printf(&dump->partial, "%s/%s.partial", dump->directory, node);
}

/*
 * Make sure that the directory exists, that no other "llr dump" is writing to it, and that it holds
 * no dump of any of our nodes.  Dumps from different moments must never end up side by side.
 */
static bool
claim_directory(Dump *dump)
{
	int descriptor;

	if (mkdir(dump->directory, S_IRWXU) != 0 && errno != EEXIST)
		return system_failed(dump, "create directory", dump->directory);

	/* The descriptor is never closed, so the lock lasts until we exit. */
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

/*
 * Whether an option must stay off the command line, which other users can read.  libpq may mark a
 * new secret as it has marked the SCRAM keys, as an option for debugging.
 */
static bool
is_private(const PQconninfoOption *option)
{
	return llr_option_is_secret(option) || strchr(option->dispchar, 'D') != NULL;
}

/*
 * Add a private option to dump->secrets, unless it is the password, which goes in the environment.
 * A service file has no quoting, so this fails for a value that would not come through unchanged.
 */
static bool
add_secret(Dump *dump, const PQconninfoOption *option)
{
	const char *value = option->val;

	if (value == NULL || value[0] == '\0' || strcmp(option->keyword, "password") == 0)
		return true;
	if (strchr(value, '\n') != NULL || isspace((unsigned char) value[strlen(value) - 1]))
	{
		llr_error_set(&dump->error, LLR_STATE_NOT_SUPPORTED,
					  "cannot pass option \"%s\" on to pg_dump", option->keyword);
		llr_error_detail(&dump->error, "Its value has a line break, or ends in a blank.");
		return false;
	}
	llr_buffer_printf(&dump->secrets, "%s=%s\n", option->keyword, value);
	return true;
}

/*
 * Set dump->dbname and dump->secrets to lead to the very server that this connection is on.  The
 * node's address may name several hosts, and only this one has the snapshot.  This also checks all
 * the buffers for lack of memory.
 */
static bool
describe_server(Dump *dump, PGconn *connection)
{
	PQconninfoOption *options = PQconninfo(connection);
	const char *port = PQport(connection);
	bool good = true;

	llr_buffer_reset(&dump->secrets);
	llr_buffer_reset(&dump->dbname);
	llr_buffer_add(&dump->dbname, "--dbname=");
	for (const PQconninfoOption *each = options; each != NULL && each->keyword != NULL; each++)
	{
		if (is_private(each))
			good = good && add_secret(dump, each);
		else if (strcmp(each->keyword, "application_name") != 0 &&
				 (each->compiled == NULL || each->val == NULL ||
				  strcmp(each->val, each->compiled) != 0))
			llr_conninfo_add(&dump->dbname, each->keyword, each->val);
	}

	/* These override any lists, above or in the environment, and so are needed even if empty. */
	llr_conninfo_set(&dump->dbname, "host", PQhost(connection));
	llr_conninfo_set(&dump->dbname, "hostaddr", PQhostaddr(connection));
	llr_conninfo_set(&dump->dbname, "port", port != NULL ? port : "");
	if (dump->secrets.length > 0)
		llr_conninfo_add(&dump->dbname, "service", SERVICE);
	PQconninfoFree(options);
	if (options != NULL && !dump->dbname.broken && !dump->snapshot.broken && !dump->path.broken &&
		!dump->partial.broken && !dump->secrets.broken)
		return good;
	llr_error_out_of_memory(&dump->error);
	return false;
}

/*
 * In the child: make dump->secrets the service file of the program that it will execute.  libpq has
 * no environment variables for them.  The file exists only in memory, and goes with the process.
 */
static bool
share_secrets(const Dump *dump)
{
	int file = memfd_create(SERVICE, 0);
	char path[32];

	snprintf(path, sizeof(path), "/dev/fd/%d", file);
	return file >= 0 && dprintf(file, "[" SERVICE "]\n%s", dump->secrets.data) > 0 &&
		   setenv("PGSERVICEFILE", path, true) == 0;
}

/* In the child: execute pg_dump, with the password in its environment.  This does not return. */
static void
become_pg_dump(const Dump *dump, PGconn *connection)
{
	const char *const arguments[] = {"pg_dump",   "--no-password",     "--format=custom",
									 WITHOUT_LOG, dump->snapshot.data, dump->dbname.data,
									 "--file",    dump->partial.data,  NULL};

	if (PQconnectionUsedPassword(connection))
		setenv("PGPASSWORD", PQpass(connection), true);
	if (dump->secrets.length == 0 || share_secrets(dump))
		execvp(arguments[0], (char *const *) arguments);
	fprintf(stderr, "could not run pg_dump: %s\n", strerror(errno));
	_exit(EXIT_FAILURE);
}

/*
 * Start pg_dump in a child, which inherits the writing end of a pipe.  That end closes when the
 * child exits, so we can wait for the exit with interrupt_wait(), and notice signals meanwhile.
 */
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

/*
 * Export a node's snapshot, and start its pg_dump.  Our transaction there stays idle until the
 * dumps are done, and the server must not end it for that.
 */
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

/*
 * Wait for a node's pg_dump to exit.  If its dump is no longer wanted, or we are interrupted,
 * terminate it first.  Returns true only if the dump is wanted and complete.
 */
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

/*
 * Dump every node to its partial file.  All are started before any is awaited, because until
 * pg_dump has locked a table, a TRUNCATE of it would show through the snapshot.
 */
static bool
dump_all(Dump *dump)
{
	Child children[LLR_MAX_NODES] = {0};
	int count = llr_node_count(dump->session);
	bool good;

	/* The configured timeout is meant for ordinary transactions, and a dump may take hours. */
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

/*
 * Give the partial files their final names, or else remove them.  Returns true if all were kept.
 * The dumps of only some nodes could be taken for a whole backup, so a failure removes those too.
 */
static bool
settle_files(Dump *dump, bool keep)
{
	int count = llr_node_count(dump->session);
	int renamed = 0;

	while (keep && renamed < count)
	{
		name_files(dump, llr_node_name(dump->session, renamed));
		if (rename(llr_buffer_text(&dump->partial), llr_buffer_text(&dump->path)) == 0)
			renamed++;
		else
			keep = system_failed(dump, "create file", llr_buffer_text(&dump->path));
	}
	for (int i = 0; i < count && !keep; i++)
	{
		name_files(dump, llr_node_name(dump->session, i));
		unlink(llr_buffer_text(i < renamed ? &dump->path : &dump->partial));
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
	llr_buffer_free(&dump.secrets);
	llr_error_free(&dump.error);
	return status;
}
