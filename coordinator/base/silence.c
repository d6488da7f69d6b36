/*
 * silence.c
 *	  Notices a TCP peer that has vanished while we have data for it.
 *
 * Keepalives are sent only while nothing else waits to be sent or acknowledged.  Otherwise the
 * kernel retransmits, for a quarter of an hour by default.  TCP_USER_TIMEOUT would shorten that,
 * but it also ends a connection whose peer is alive and merely does not read, as when a COPY waits
 * for a lock.  Such a peer still acknowledges the kernel's probes of its closed window.  So we ask
 * the kernel when the peer last acknowledged anything, and give up only on one that does not.
 *
 * This needs Linux.  Elsewhere, the operating system's own limit applies.
 */
#include "base/silence.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#include "base/clock.h"

#define LOOK_EVERY_MS 1000

#ifdef __linux__

/* Linux has had this option since 6.15, and the C library's headers may be older. */
#ifndef TCP_RTO_MAX_MS
#define TCP_RTO_MAX_MS 44
#endif

#define LONGEST_RETRY_MS 4000

/*
 * Returns false for a socket that is not TCP.
 *
 * The pause between retransmissions, and between probes, doubles up to two minutes.  Where the
 * kernel lets us keep it short, we learn sooner that a peer with a closed window has gone.  The
 * kernel then also gives up by itself within about a minute, which ends a wait that is not ours:
 * one inside libpq, on a connection that the application has borrowed.
 */
static bool
prepare_socket(int socket)
{
	(void) setsockopt(socket, IPPROTO_TCP, TCP_RTO_MAX_MS, &(int){LONGEST_RETRY_MS}, sizeof(int));
	return getsockopt(socket, IPPROTO_TCP, TCP_NODELAY, &(int){0}, &(socklen_t){sizeof(int)}) == 0;
}

/*
 * If the peer owes us an acknowledgment, how long ago it sent its last one; or else -1.
 *
 * It takes two unanswered tries, since one may have been lost, and the next may be minutes away.
 * Unacknowledged data alone proves nothing: a live peer that is short of memory drops what it has
 * been sent, and closes its window.  Keepalives count as probes too, but have a limit of their own.
 */
static int64_t
unanswered_for_ms(int socket)
{
	struct tcp_info state;
	int queued;

	if (ioctl(socket, TIOCOUTQ, &queued) != 0 || queued == 0 ||
		getsockopt(socket, IPPROTO_TCP, TCP_INFO, &state, &(socklen_t){sizeof(state)}) != 0 ||
		(state.tcpi_retransmits < 2 && state.tcpi_probes < 2))
		return -1;
	return state.tcpi_last_ack_recv;
}

#else

static bool
prepare_socket(int socket)
{
	return false;
}

static int64_t
unanswered_for_ms(int socket)
{
	return -1;
}

#endif

/* Start to watch a connected socket.  One that is not TCP needs no watching, and gets none. */
void
llr_silence_watch(LlrSilence *silence, int socket)
{
	*silence = (LlrSilence){.due_ms = prepare_socket(socket) ? llr_deadline(LOOK_EVERY_MS) : 0};
}

/* When whoever waits on the socket should wake, and call llr_silence_check(). */
int64_t
llr_silence_due_ms(const LlrSilence *silence)
{
	return silence->due_ms != 0 ? silence->due_ms : LLR_NEVER;
}

/*
 * Look at the socket, if that is due.  Returns false if the peer has vanished.  The socket has then
 * been shut down, so that any other wait on it ends too.
 */
bool
llr_silence_check(LlrSilence *silence, int socket)
{
	int64_t now_ms = llr_now_ms();
	int64_t last_ack_ms_ago;

	if (now_ms < llr_silence_due_ms(silence))
		return !silence->is_total;
	silence->due_ms = now_ms + LOOK_EVERY_MS;
	last_ack_ms_ago = unanswered_for_ms(socket);

	/*
	 * The age of the last acknowledgment proves nothing alone, since the connection may have been
	 * idle until a moment ago.  So the count starts when we first see that one is owed, and starts
	 * again if any has come since.
	 */
	if (last_ack_ms_ago < 0)
		silence->owed_ms = 0;
	else if (silence->owed_ms == 0 || now_ms - last_ack_ms_ago > silence->owed_ms)
		silence->owed_ms = now_ms;
	else if (now_ms - silence->owed_ms >= (int64_t) LLR_SILENCE_SECONDS * 1000)
	{
		silence->is_total = true;
		shutdown(socket, SHUT_RDWR);
	}
	return !silence->is_total;
}
