/*
 * forward.h
 *	  Passes DISCARD ALL, RESET ALL and SET CONSTRAINTS on to the nodes.
 */
#ifndef LLR_FORWARD_H
#define LLR_FORWARD_H

#include "connection/connection.h"

/* When the module is loaded. */
extern void llr_forward_install(void);

/* Run the application's SQL on a node that has joined, after whatever its session is owed. */
extern void llr_forward_work(LlrConnection *connection, LlrPgWork *work);

/* Send the SET CONSTRAINTS that the node has not had yet, if there are any. */
extern void llr_forward_constraints(LlrConnection *connection);
extern void llr_forward_set_constraints(const ConstraintsSetStmt *command);
extern void llr_forward_reset(const VariableSetStmt *set);
extern void llr_forward_discard_all(void);

#endif
