/*
 * foreign_owner.h
 *	  Moves a server between postgres_fdw and llr's wrapper.
 */
#ifndef LLR_FOREIGN_OWNER_H
#define LLR_FOREIGN_OWNER_H

#include "foreign/foreign.h"

extern void llr_change_wrapper(const ForeignServer *server, const char *wrapper);
extern void llr_before_alter_owner(const Node *command);
extern List *llr_lend_for_reassign(const ReassignOwnedStmt *command);
extern void llr_take_back_server(const ForeignServer *server);
extern bool llr_restores_node(const CreateForeignServerStmt *create);

#endif
