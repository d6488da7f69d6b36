/*
 * record.h
 *	  Collects the transaction's branches, and inserts its row into llr.log.
 */
#ifndef LLR_RECORD_H
#define LLR_RECORD_H

extern int llr_record_add_branch(const char *node, int64 identity, int64 xid, bool by_name);
extern int llr_record_find_named(const char *node);
extern void llr_record_add_numbered(const char *node, int number, int64 identity, int64 xid);
extern void llr_record_set_leader(const char *leader);
extern void llr_record_insert(const char *gid);
extern void llr_record_reset(void);

#endif
