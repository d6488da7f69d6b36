/*
 * exec.h
 *	  Gets a connection to a node as the current user, for llr.snapshot().
 */
#ifndef LLR_EXEC_H
#define LLR_EXEC_H

#include "connection/connection.h"

extern LlrConnection *llr_get_reading_connection(const ForeignServer *server);

#endif
