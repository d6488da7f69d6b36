# The extension, on PGXS, and what the other makefiles share with it.

LLR_VERSION := $(shell sed -n "s/^default_version = '\(.*\)'/\1/p" llr.control)
LLR_CPPFLAGS = -iquote coordinator -D_GNU_SOURCE -DLLR_VERSION='"$(LLR_VERSION)"' $(ASSERT_FLAGS)
DEPENDENCY_FLAGS = -MMD -MP

# CASSERT=1, or a server built with --enable-cassert, turns on the extension's Assert() and the
# coordinator's assert().  A server built without assertions can load a module that has them.
ASSERTING := $(or $(CASSERT),$(findstring --enable-cassert,$(shell $(PG_CONFIG) --configure)))
ASSERT_FLAGS = $(if $(ASSERTING),-DUSE_ASSERT_CHECKING=1,-DNDEBUG)

# Compiled twice: into the extension, and into the library.
CORE_FOLDERS = base protocol engine postgres maintenance
CORE_SOURCES := $(wildcard $(addprefix coordinator/,$(CORE_FOLDERS:=/*.c)))
EXTENSION_SOURCES := $(wildcard src/*.c src/*/*.c)

EXTENSION = llr
MODULE_big = llr
DATA = $(wildcard llr--*.sql)
OBJS = $(patsubst %.c,build/extension/%.o,$(EXTENSION_SOURCES) $(CORE_SOURCES))
PG_CPPFLAGS = $(LLR_CPPFLAGS) -iquote src -I$(includedir)
SHLIB_LINK = $(libpq) -pthread
EXTRA_CLEAN = build

REGRESS = $(sort $(basename $(notdir $(wildcard sql/*.sql))))
ISOLATION = $(sort $(basename $(notdir $(wildcard specs/*.spec))))
TAP_TESTS = 1

# Nothing here gains from being inlined into a query.
override with_llvm = no

PGXS := $(shell $(PG_CONFIG) --pgxs 2>/dev/null)
ifeq ($(wildcard $(PGXS)),)
$(error PostgreSQL's development files were not found through "$(PG_CONFIG)". \
	Install postgresql-server-dev-NN, or set PG_CONFIG)
endif
include $(PGXS)

# Every object depends on this file, which changes when the server or the flags do.
CONFIGURATION = $(VERSION) $(includedir_server) $(LLR_VERSION) $(CC) $(CFLAGS) $(ASSERT_FLAGS)

build/configuration: FORCE
	@$(MKDIR_P) $(@D)
	@echo '$(CONFIGURATION)' | cmp -s - $@ || echo '$(CONFIGURATION)' >$@

# Without this, the flags that PGXS adds for the module would reach the file through its objects.
build/configuration: CONFIGURATION := $(CONFIGURATION)

build/extension/%.o: %.c build/configuration
	@$(MKDIR_P) $(@D)
	$(CC) $(CFLAGS) $(CPPFLAGS) $(DEPENDENCY_FLAGS) -pthread -c -o $@ $<

-include $(OBJS:.o=.d)

.PHONY: FORCE

# PGXS's own install rule, without the client.
.PHONY: install-extension
install-extension:
	$(MAKE) install WITHOUT_CLIENT=1
