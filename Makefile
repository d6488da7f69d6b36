# make, make install, make installcheck: as for any extension.  They honour PG_CONFIG, and PREFIX
# and DESTDIR.  The goals that test: see CONTRIBUTING.md and docs/testing.md.
# make bench: see docs/benchmark.md.  make dist, make deb: see docs/install.md.

PG_CONFIG ?= pg_config
PREFIX ?= /usr/local
export PG_CONFIG

# These goals install what they need, so they must work before there is a PGXS to include.
SELF_CONTAINED_GOALS = test quick test-versions deb demo lint fuzz bench soak sanitize valgrind

ifneq ($(filter-out $(SELF_CONTAINED_GOALS),$(or $(MAKECMDGOALS),all)),)
include mk/extension.mk
include mk/client.mk
include mk/tests.mk
include mk/simulator.mk
include mk/fuzz.mk
include mk/examples.mk
include mk/bench.mk
include mk/sanitize.mk
include mk/resources.mk
include mk/lint.mk
include mk/lint-languages.mk
include mk/manual.mk
include mk/dist.mk
endif

.PHONY: $(SELF_CONTAINED_GOALS)

test:
	@scripts/test $(TESTS)

quick:
	@KEPT_BUILD=build/quick.tar scripts/test $(or $(TESTS),unit regress)

test-versions:
	@scripts/test-versions $(VERSIONS)

deb:
	@scripts/deb

demo:
	@scripts/demo

bench:
	@scripts/bench

lint:
	@scripts/lint

fuzz:
	@scripts/fuzz $(TARGETS)

soak:
	@scripts/soak

sanitize valgrind:
	@scripts/$@ $(TESTS)
