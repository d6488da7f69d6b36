/*
 * meter.c
 *	  A library to preload into servers and coordinators.  It slows and counts their forced writes,
 *	  and the requests that reach a server over TCP.
 *
 * Every process shares the file that $BENCH_METER names, so the delays can change while they run.
 */
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#define NS_PER_US 1000
#define NS_PER_SECOND 1000000000

/* bench/meter.py and t/063_counts.pl know this layout. */
typedef struct Meter
{
	_Atomic int64_t fsync_delay_us;
	_Atomic int64_t network_delay_us;
	_Atomic int64_t forced_writes;
	_Atomic int64_t round_trips;
} Meter;

static Meter *meter;

/* The last TCP connection accepted.  A backend inherits its own from the postmaster. */
static int client = -1;
static bool answered;

static int (*next_fsync)(int);
static int (*next_fdatasync)(int);
static int (*next_accept)(int, __SOCKADDR_ARG, socklen_t *);
static ssize_t (*next_send)(int, const void *, size_t, int);
static ssize_t (*next_recv)(int, void *, size_t, int);

__attribute__((constructor)) static void
attach(void)
{
	const char *path = getenv("BENCH_METER");
	int file = open(path != NULL ? path : "", O_RDWR | O_CLOEXEC);

	meter = mmap(NULL, sizeof(Meter), PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
	if (meter == MAP_FAILED)
	{
		perror("could not map the file that BENCH_METER names");
		_exit(EXIT_FAILURE);
	}
	close(file);
	next_fsync = dlsym(RTLD_NEXT, "fsync");
	next_fdatasync = dlsym(RTLD_NEXT, "fdatasync");
	next_accept = dlsym(RTLD_NEXT, "accept");
	next_send = dlsym(RTLD_NEXT, "send");
	next_recv = dlsym(RTLD_NEXT, "recv");
}

static void
sleep_after(struct timespec start, int64_t delay_us)
{
	int64_t ns = start.tv_nsec + delay_us * NS_PER_US;
	struct timespec end = {start.tv_sec + ns / NS_PER_SECOND, ns % NS_PER_SECOND};

	while (clock_nanosleep(CLOCK_REALTIME, TIMER_ABSTIME, &end, NULL) == EINTR)
		continue;
}

/* ---- The disk ---- */

static void
force(void)
{
	struct timespec now;

	meter->forced_writes++;
	if (meter->fsync_delay_us > 0 && clock_gettime(CLOCK_REALTIME, &now) == 0)
		sleep_after(now, meter->fsync_delay_us);
}

int
fsync(int file)
{
	force();
	return next_fsync(file);
}

int
fdatasync(int file)
{
	force();
	return next_fdatasync(file);
}

/* InnoDB takes a log on the same device as /dev/shm for persistent memory, and never forces it. */
int
stat64(const char *path, struct stat64 *status)
{
	if (strcmp(path, "/dev/shm") != 0)
		return fstatat64(AT_FDCWD, path, status, 0);
	errno = ENOENT;
	return -1;
}

/* ---- The network ---- */

int
accept(int listener, __SOCKADDR_ARG address, socklen_t *length)
{
	int accepted = next_accept(listener, address, length);
	int domain = 0;
	int on = 1;
	socklen_t size = sizeof(domain);

	client = -1;
	if (accepted >= 0 && getsockopt(accepted, SOL_SOCKET, SO_DOMAIN, &domain, &size) == 0 &&
		domain == AF_INET && setsockopt(accepted, SOL_SOCKET, SO_TIMESTAMPNS, &on, sizeof(on)) == 0)
		client = accepted;
	return accepted;
}

ssize_t
send(int socket, const void *bytes, size_t length, int flags)
{
	if (socket == client)
		answered = true;
	return next_send(socket, bytes, length, flags);
}

/* The delay runs from the kernel's time of arrival, so it passes while the backend is busy too. */
static ssize_t
receive_late(void *bytes, size_t length, int flags)
{
	_Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(struct timespec))];
	struct iovec part = {bytes, length};
	struct msghdr message = {.msg_iov = &part,
							 .msg_iovlen = 1,
							 .msg_control = control,
							 .msg_controllen = sizeof(control)};
	ssize_t count = recvmsg(client, &message, flags);
	struct timespec arrival;

	if (count <= 0)
		return count;
	if (CMSG_FIRSTHDR(&message) != NULL)
		memcpy(&arrival, CMSG_DATA(CMSG_FIRSTHDR(&message)), sizeof(arrival));
	else
		clock_gettime(CLOCK_REALTIME, &arrival);
	sleep_after(arrival, meter->network_delay_us);
	return count;
}

ssize_t
recv(int socket, void *bytes, size_t length, int flags)
{
	ssize_t count = socket == client && meter->network_delay_us > 0
						? receive_late(bytes, length, flags)
						: next_recv(socket, bytes, length, flags);

	if (socket == client && count > 0 && answered)
	{
		answered = false;
		meter->round_trips++;
	}
	return count;
}
