# The parsers' targets: as seeded property tests, and under libFuzzer and the sanitizers.

FUZZ_TARGETS := $(basename $(notdir $(wildcard fuzz/fuzz_*.c)))
PROPERTY_OBJECTS := $(patsubst %.c,build/client/%.o,$(wildcard fuzz/*.c))
PROPERTY_PROGRAMS = $(FUZZ_TARGETS:%=build/tests/%)

$(PROPERTY_OBJECTS): CLIENT_CPPFLAGS = $(COMMAND_CPPFLAGS)

$(PROPERTY_PROGRAMS): build/tests/%: $(addprefix build/client/fuzz/,%.o target.o seeded.o) \
		build/tests/support.a build/libllr.a
	$(CC) $(CFLAGS) -o $@ $^ $(LDFLAGS) $(LDFLAGS_EX) $(COMMAND_LIBS)

# Warnings are for make lint: here PostgreSQL's headers, made for gcc, would raise many.
FUZZ_CC = clang -w -g -O1 -fsanitize=address,undefined -fno-sanitize-recover=all
PARSER_SOURCES := $(wildcard $(addprefix coordinator/,base/*.c protocol/gid.c \
	postgres/pg_statement.c kinds/address.c library/config*.c library/text_file.c command/script*.c \
	command/mariadb_lexer.c command/variables.c))
FUZZED_OBJECTS = $(patsubst %.c,build/fuzz/%.o,$(PARSER_SOURCES) fuzz/target.c)
FUZZ_PROGRAMS = $(FUZZ_TARGETS:%=build/fuzz/%)

build/fuzz/%.o: %.c build/configuration
	@$(MKDIR_P) $(@D)
	$(FUZZ_CC) -fsanitize=fuzzer-no-link $(filter-out -D_FORTIFY_SOURCE%,$(COMMAND_CPPFLAGS)) \
		$(DEPENDENCY_FLAGS) -c -o $@ $<

$(FUZZ_PROGRAMS): build/fuzz/%: build/fuzz/fuzz/%.o $(FUZZED_OBJECTS)
	$(FUZZ_CC) -fsanitize=fuzzer -o $@ $^ $(COMMAND_LIBS)

-include $(PROPERTY_OBJECTS:.o=.d) $(FUZZED_OBJECTS:.o=.d) $(FUZZ_TARGETS:%=build/fuzz/fuzz/%.d)
