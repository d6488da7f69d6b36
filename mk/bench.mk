# The programs of make bench.  The TAP tests use them too.

LOAD_OBJECTS := $(patsubst %.c,build/client/%.o,$(wildcard bench/load/*.c))
BENCH_OBJECTS = $(LOAD_OBJECTS) build/client/bench/meter.o build/client/bench/session_memory.o
BENCH_JARS = btm geronimo-jta-1.2-spec postgresql slf4j-api slf4j-nop
BENCH_CLASSPATH = $(subst .jar ,.jar:,$(BENCH_JARS:%=/usr/share/java/%.jar))

$(LOAD_OBJECTS): CLIENT_CPPFLAGS += $(MARIADB_CPPFLAGS)
build/bench/load: private LIBRARY_LIBS += -lmariadb
build/bench/load: $(LOAD_OBJECTS) build/libllr.a
build/bench/session_memory: build/client/bench/session_memory.o build/libllr.a
build/bench/load build/bench/session_memory:
	@$(MKDIR_P) $(@D)
	$(CC) $(CFLAGS) -o $@ $^ $(LDFLAGS) $(LDFLAGS_EX) $(LIBRARY_LIBS)

build/bench/meter.so: build/client/bench/meter.o
	@$(MKDIR_P) $(@D)
	$(CC) $(CFLAGS) -shared -o $@ $^ $(LDFLAGS) -ldl

# A file of arguments for java, which says where the classes are.
build/bench/bitronix: bench/BitronixLoad.java
	javac -cp $(BENCH_CLASSPATH) -d $(@D) $<
	echo '-cp "$(CURDIR)/$(@D):$(BENCH_CLASSPATH)" BitronixLoad' >$@

.PHONY: bench-programs
bench-programs: client build/bench/load build/bench/meter.so build/bench/bitronix
tap-programs: build/bench/meter.so build/bench/session_memory

# Only the test of the benchmark needs Connector/C and Java.
tap-programs: $(if $(MARIADB_CPPFLAGS),build/bench/load) \
	$(if $(wildcard /usr/share/java/btm.jar),build/bench/bitronix)

-include $(BENCH_OBJECTS:.o=.d)
