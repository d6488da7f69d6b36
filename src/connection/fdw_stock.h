/*
 * fdw_stock.h
 *	  What postgres_fdw has done on a server without going through llr's wrapper.
 */
#ifndef LLR_FDW_STOCK_H
#define LLR_FDW_STOCK_H

/* Whether one of its open transactions there has written.  This asks the server, if it has any. */
extern bool llr_stock_has_written(Oid server);

#endif
