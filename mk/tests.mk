# The programs that the tests need.  scripts/test runs them, and so does make installcheck.

UNIT_SOURCES := $(wildcard coordinator/tests/test_*.c)
UNIT_HELPER_SOURCES := $(filter-out $(UNIT_SOURCES),$(wildcard coordinator/tests/*.c))
DRIVER_SOURCES := $(wildcard t/driver/*.c)

UNIT_OBJECTS = $(UNIT_SOURCES:%.c=build/client/%.o)
UNIT_HELPER_OBJECTS = $(UNIT_HELPER_SOURCES:%.c=build/client/%.o)
DRIVER_OBJECTS = $(DRIVER_SOURCES:%.c=build/client/%.o)
UNIT_PROGRAMS = $(UNIT_SOURCES:coordinator/tests/%.c=build/tests/%)

$(UNIT_OBJECTS) $(UNIT_HELPER_OBJECTS): CLIENT_CPPFLAGS = $(COMMAND_CPPFLAGS)

# An archive, so that each test takes only the objects that it calls.
build/tests/support.a: $(UNIT_HELPER_OBJECTS) $(filter-out %/main.o,$(COMMAND_OBJECTS))
	@$(MKDIR_P) $(@D)
	rm -f $@
	$(AR) crs $@ $^

$(UNIT_PROGRAMS): build/tests/%: build/client/coordinator/tests/%.o build/tests/support.a \
		build/libllr.a
	$(CC) $(CFLAGS) -o $@ $^ $(LDFLAGS) $(LDFLAGS_EX) -lcmocka $(COMMAND_LIBS)

build/tests/driver: $(DRIVER_OBJECTS) build/libllr.a
	@$(MKDIR_P) $(@D)
	$(CC) $(CFLAGS) -o $@ $^ $(LDFLAGS) $(LDFLAGS_EX) $(LIBRARY_LIBS)

build/tests/list_options: t/libpq/list_options.c
	@$(MKDIR_P) $(@D)
	$(CC) $(CFLAGS) -I$(includedir) -o $@ $^ $(LDFLAGS) $(LDFLAGS_EX) $(LIBRARY_LIBS)

.PHONY: unit-programs tap-programs
unit-programs: $(UNIT_PROGRAMS)
tap-programs: client $(if $(DRIVER_SOURCES),build/tests/driver build/tests/list_options)

installcheck: tap-programs
PG_PROVE_FLAGS += -I t/lib

-include $(UNIT_OBJECTS:.o=.d) $(UNIT_HELPER_OBJECTS:.o=.d) $(DRIVER_OBJECTS:.o=.d)
