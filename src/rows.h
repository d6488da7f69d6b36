/*
 * rows.h
 *	  Reads the rows of llr.query() from a node, with every value as it is there.
 */
#ifndef LLR_ROWS_H
#define LLR_ROWS_H

#include "nodes/execnodes.h"

#include "connection/connection.h"

extern bool llr_read_rows(LlrConnection *connection, LlrPgWork work, ReturnSetInfo *set);

#endif
