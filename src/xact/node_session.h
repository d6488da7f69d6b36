/*
 * node_session.h
 *	  Brings what a backend knows of its sessions on the nodes into line with how a transaction
 *	  ended.
 */
#ifndef LLR_NODE_SESSION_H
#define LLR_NODE_SESSION_H

extern void llr_node_sessions_roll_back(SubTransactionId aborted);
extern void llr_node_sessions_end(bool committed);

#endif
