/*
 * berkeley_queue.h
 *	  A Berkeley DB queue as a node of llr.  llr_resource() returns a BerkeleyQueue.
 */
#ifndef BERKELEY_QUEUE_H
#define BERKELEY_QUEUE_H

#include <db.h>

#define MESSAGE_SIZE 256

typedef struct BerkeleyQueue
{
	DB *messages;        /* of MESSAGE_SIZE bytes each, padded with zeroes */
	DB_TXN *transaction; /* the open branch: pass it to every call on messages */
} BerkeleyQueue;

#endif
