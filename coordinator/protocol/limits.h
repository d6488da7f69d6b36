/*
 * limits.h
 *	  Limits that every part of llr shares.
 */
#ifndef LLR_LIMITS_H
#define LLR_LIMITS_H

/* Nodes in one configuration, and branches that one coordinator opens in a transaction. */
#define LLR_MAX_NODES 1024

/* In bytes.  A registered node is a foreign server, whose name PostgreSQL limits. */
#define LLR_MAX_NODE_NAME 63

#endif
