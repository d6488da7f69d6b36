/*
 * xa.h
 *	  The part of X/Open's XA interface that llr uses.
 *
 * The standard fixes the layout of the structs and the values of the constants.  They are declared
 * here so that building llr needs no product's xa.h.
 */
#ifndef LLR_XA_H
#define LLR_XA_H

#define XA_DATA_SIZE 128
#define XA_NAME_SIZE 32
#define XA_INFO_SIZE 256

/* An XID, which names a branch.  "data" has the global part, and then the qualifier. */
typedef struct XaId
{
	long format;
	long global_length;
	long qualifier_length;
	char data[XA_DATA_SIZE];
} XaId;

typedef int (*XaEntry)(XaId *id, int rmid, long flags);

/* struct xa_switch_t: the functions that a resource manager exports, as xa_open() and so on. */
typedef struct XaSwitch
{
	char name[XA_NAME_SIZE];
	long flags;
	long version;
	int (*open)(char *info, int rmid, long flags);
	int (*close)(char *info, int rmid, long flags);
	XaEntry start;
	XaEntry end;
	XaEntry rollback;
	XaEntry prepare;
	XaEntry commit;
	int (*recover)(XaId *ids, long count, int rmid, long flags);
	XaEntry forget;
	int (*complete)(int *handle, int *result, int rmid, long flags);
} XaSwitch;

/* Flags of the calls, except for TMREGISTER, which is a flag of the switch. */
#define TMNOFLAGS 0L
#define TMREGISTER 0x00000001L
#define TMENDRSCAN 0x00800000L
#define TMSTARTRSCAN 0x01000000L
#define TMSUCCESS 0x04000000L
#define TMFAIL 0x20000000L
#define TMONEPHASE 0x40000000L

/* Return codes.  The table in xa_switch.c says what llr makes of each. */
enum
{
	XAER_OUTSIDE = -9,
	XAER_DUPID,
	XAER_RMFAIL,
	XAER_PROTO,
	XAER_INVAL,
	XAER_NOTA,
	XAER_RMERR,
	XAER_ASYNC,
	XA_OK = 0,
	XA_RDONLY = 3,
	XA_RETRY,
	XA_HEURMIX,
	XA_HEURRB,
	XA_HEURCOM,
	XA_HEURHAZ,
	XA_NOMIGRATE,
	XA_RBROLLBACK = 100,
	XA_RBCOMMFAIL,
	XA_RBDEADLOCK,
	XA_RBINTEGRITY,
	XA_RBOTHER,
	XA_RBPROTO,
	XA_RBTIMEOUT,
	XA_RBTRANSIENT
};

/* The format of llr's XIDs, whose global part is the branch's name: "LLR" in ASCII. */
#define LLR_XA_FORMAT 0x4c4c52

#endif
