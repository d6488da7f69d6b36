EXTENSION = llr
MODULE_big = llr
DATA = llr--1.0.sql
VERSION := $(shell sed -n "s/^default_version = '\(.*\)'/\1/p" llr.control)

SHARED_SOURCES = $(wildcard coordinator/protocol/*.c coordinator/common/*.c coordinator/nodes/*.c)
OBJS = $(patsubst %.c,%.o,$(wildcard src/*.c) $(SHARED_SOURCES))

PG_CONFIG ?= pg_config
PG_CPPFLAGS = -iquote coordinator -I$(shell $(PG_CONFIG) --includedir) -D_GNU_SOURCE
SHLIB_LINK = -L$(shell $(PG_CONFIG) --libdir) -lpq -pthread

PGXS := $(shell $(PG_CONFIG) --pgxs)
include $(PGXS)
