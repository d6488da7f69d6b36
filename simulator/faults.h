/*
 * faults.h
 *	  What goes wrong, and how often.  Each run draws a climate of its own, since some bugs show
 *	  only when most kinds of fault stay away.
 */
#ifndef SIMULATOR_FAULTS_H
#define SIMULATOR_FAULTS_H

#include "server.h"

extern void faults_reset(void);

/* No more from now on.  What is down still starts, and what is a copy is still adopted. */
extern void faults_stop(void);

/* A call is on its way to the session, which is when a fault does the most harm. */
extern void risk_fault(Session *session);

extern bool loses_message(void);
extern bool refuses(void);

extern int latency_ms(void);
extern int replication_lag_ms(void);
extern int detection_ms(void); /* until one end notices that a connection is cut */

#endif
