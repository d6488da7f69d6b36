/*
 * error.h
 *	  A failure as a value, and the SQLSTATEs that llr itself gives: see error.c.
 */
#ifndef LLR_ERROR_H
#define LLR_ERROR_H

#include "base/buffer.h"

#define LLR_STATE_SUCCESS "00000"
#define LLR_STATE_WARNING "01000"
#define LLR_STATE_CANNOT_CONNECT "08001"
#define LLR_STATE_CONNECTION_LOST "08006"
#define LLR_STATE_OUTCOME_UNKNOWN "08007"
#define LLR_STATE_NOT_SUPPORTED "0A000"
#define LLR_STATE_BAD_ARGUMENT "22023"
#define LLR_STATE_IN_TRANSACTION "25001"
#define LLR_STATE_NO_TRANSACTION "25P01"
#define LLR_STATE_FAILED_TRANSACTION "25P02"
#define LLR_STATE_BAD_TERMINATION "2D000"
#define LLR_STATE_PASSWORD_REQUIRED "2F003"
#define LLR_STATE_NO_SAVEPOINT "3B001"
#define LLR_STATE_NO_SCHEMA "3F000"
#define LLR_STATE_ROLLED_BACK "40000"
#define LLR_STATE_DEADLOCK "40P01"
#define LLR_STATE_NO_PRIVILEGE "42501"
#define LLR_STATE_SYNTAX "42601"
#define LLR_STATE_UNDEFINED "42704"
#define LLR_STATE_NO_FUNCTION "42883"
#define LLR_STATE_OUT_OF_MEMORY "53200"
#define LLR_STATE_LIMIT "54000"
#define LLR_STATE_WRONG_STATE "55000"
#define LLR_STATE_LOCK_NOT_AVAILABLE "55P03"
#define LLR_STATE_CANCELED "57014"
#define LLR_STATE_TERMINATED "57P01"
#define LLR_STATE_SYSTEM "58000"
#define LLR_STATE_CONFIG "F0000"

/* All zeroes is no error. */
typedef struct LlrError
{
	char sqlstate[6];
	LlrBuffer message;
	LlrBuffer detail;
	LlrBuffer hint;
	LlrBuffer fields; /* the others that a server gave: see llr_error_add_field() */
} LlrError;

extern void llr_error_set(LlrError *error, const char *sqlstate, const char *format, ...)
	LLR_PRINTF(3, 4);
extern void llr_error_out_of_memory(LlrError *error);

extern void llr_error_detail(LlrError *error, const char *format, ...) LLR_PRINTF(2, 3);
extern void llr_error_hint(LlrError *error, const char *format, ...) LLR_PRINTF(2, 3);

extern void llr_error_add_field(LlrError *error, int code, const char *value);
extern const char *llr_error_get_field(const LlrError *error, int code);

extern void llr_error_cause(LlrError *error, const LlrError *cause);

extern bool llr_error_is_set(const LlrError *error);
extern bool llr_error_is(const LlrError *error, const char *sqlstate);
extern void llr_error_copy(LlrError *to, const LlrError *from);

extern const char *llr_error_summary(const LlrError *error);
extern const char *llr_error_format(const LlrError *error, LlrBuffer *text);

extern void llr_error_clear(LlrError *error);
extern void llr_error_free(LlrError *error);

#endif
