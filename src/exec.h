/*
 * exec.h
 *	  Brings a node into the transaction, as the current user.
 */
#ifndef LLR_EXEC_H
#define LLR_EXEC_H

#include "connection/connection.h"

/* For llr's own SQL, in whichever way the user could read there.  NULL if there is none. */
extern LlrConnection *llr_get_reading_connection(const ForeignServer *server);

#endif
