# The checks of make lint.  Each can be run alone, as in: make tidy/src/recovery/fence.c

C_FILES := $(shell find src coordinator bench examples simulator fuzz t -name '*.[ch]' 2>/dev/null | sort)
C_SOURCES = $(filter %.c,$(C_FILES))
PERL_FILES = $(shell find t -name '*.p[lm]' | sort) scripts/check-layers scripts/compare-minors
SHELL_FILES = $(shell grep -lE '^\#(!/bin/(ba)?sh| shellcheck shell=)' .ci/* scripts/*) \
	$(wildcard simulator/*.test model/*.test)

TIDY_CHECKS = $(addprefix tidy/,$(C_SOURCES))
WARNING_CHECKS = $(addprefix warnings/,$(C_SOURCES))

# PostgreSQL's headers count as the system's, so that only our own code is judged.
LINT_CPPFLAGS = $(LLR_CPPFLAGS) -isystem $(includedir) $(MARIADB_CPPFLAGS)
SERVER_HEADER_USERS = src/% coordinator/command/% coordinator/tests/% fuzz/%
$(foreach check,tidy warnings,$(addprefix $(check)/,$(SERVER_HEADER_USERS))): \
	LINT_CPPFLAGS += -isystem $(includedir_server) -isystem $(includedir_internal)
tidy/src/% warnings/src/%: LINT_CPPFLAGS += -iquote src
tidy/examples/% warnings/examples/%: LINT_CPPFLAGS += -idirafter coordinator

# The compiler sees the code as it ships, and the analyser sees it with its assertions.
$(TIDY_CHECKS): ASSERTING = 1

# Only the protocol writes its own fields: see coordinator/protocol/commit.h.
warnings/src/% warnings/coordinator/%: LINT_CPPFLAGS += -DLLR_READ_ONLY=$(READ_ONLY)
READ_ONLY = $(if $(filter coordinator/protocol/%,$<),,const)

# PostgreSQL fixes the parameters of an extension's functions and callbacks, needed or not.
warnings/src/%: LINT_CFLAGS = -Wno-unused-parameter

.PHONY: lint-all lint-layers lint-format lint-shell lint-perl lint-workflows \
	$(TIDY_CHECKS) $(WARNING_CHECKS)
lint-all: lint-layers lint-format lint-shell lint-perl lint-workflows $(WARNING_CHECKS) $(TIDY_CHECKS)

lint-layers: $(OBJS) $(LIBRARY_OBJECTS) $(COMMAND_OBJECTS)
	scripts/check-layers build/client $(LIBRARY_SOURCES) $(COMMAND_SOURCES)
	scripts/check-layers build/extension $(EXTENSION_SOURCES) $(CORE_SOURCES)

lint-format:
	clang-format --dry-run --Werror $(C_FILES)

lint-shell:
	shellcheck --external-sources $(SHELL_FILES)

lint-perl:
	perlcritic --quiet --profile .perlcriticrc $(PERL_FILES)

lint-workflows:
	if command -v actionlint >/dev/null; then actionlint .github/workflows/*.yml; \
	else echo 'The workflows were not checked: that takes actionlint, or micromamba.' >&2; fi

$(WARNING_CHECKS): warnings/%: %
	$(CC) $(CFLAGS) $(LINT_CPPFLAGS) -Wall -Wextra -Werror $(LINT_CFLAGS) -S -o /dev/null $<

# This runs clang's static analyser too: see .clang-tidy.
$(TIDY_CHECKS): tidy/%: %
	clang-tidy --quiet $< -- $(LINT_CPPFLAGS) -fno-caret-diagnostics
