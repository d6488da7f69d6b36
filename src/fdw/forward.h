/*
 * forward.h
 *	  Sends the application's SQL to a node, and passes on DISCARD ALL, RESET ALL and SET
 *	  CONSTRAINTS.
 */
#ifndef LLR_FORWARD_H
#define LLR_FORWARD_H

#include "connection/connection.h"

extern void llr_forward_work(LlrConnection *connection, LlrPgWork *work);
extern void llr_forward_constraints(LlrConnection *connection);

/* For llr.c. */
extern void llr_forward_set_constraints(const ConstraintsSetStmt *command);
extern void llr_forward_reset(const VariableSetStmt *set);
extern void llr_forward_discard_all(void);
extern void llr_forward_install(void);

#endif
