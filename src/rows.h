/*
 * rows.h
 *	  Reads the rows of llr.query() from a node, with every value as it is there.
 */
#ifndef LLR_ROWS_H
#define LLR_ROWS_H

#include "nodes/execnodes.h"

#include "connection/connection.h"

/* Run the work, and put the rows of its last statement in the set.  Returns whether all were ASCII.
 */
extern bool llr_read_rows(LlrConnection *connection, LlrPgWork work, ReturnSetInfo *set);

#endif
