/*
 * fdw_stock.h
 *	  Finds out whether postgres_fdw has written to a server that is not a node.
 */
#ifndef LLR_FDW_STOCK_H
#define LLR_FDW_STOCK_H

extern bool llr_stock_has_written(Oid server);

#endif
