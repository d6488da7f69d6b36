# The XA switch, the Berkeley DB client, the queue example and the stand-in for postgres_fdw, for the
# TAP tests.

RESOURCE_CFLAGS = $(CFLAGS) $(LIBRARY_CPPFLAGS) -idirafter coordinator
SHARED_CFLAGS = $(CFLAGS_SL) -fvisibility=default -shared

build/tests/scripted_switch.so: t/xa/scripted_switch.c coordinator/kinds/xa.h
	@$(MKDIR_P) $(@D)
	$(CC) $(RESOURCE_CFLAGS) $(SHARED_CFLAGS) -o $@ $< $(LDFLAGS)

build/tests/berkeley_client: t/xa/berkeley_client.c build/libllr.a
	@$(MKDIR_P) $(@D)
	$(CC) $(RESOURCE_CFLAGS) -o $@ $^ $(LDFLAGS) $(LIBRARY_LIBS) -ldb

build/examples/berkeley_queue.so: examples/berkeley_queue.c examples/berkeley_queue.h $(PUBLIC_HEADERS)
	@$(MKDIR_P) $(@D)
	$(CC) $(RESOURCE_CFLAGS) $(SHARED_CFLAGS) -o $@ $< $(LDFLAGS) -ldb

build/examples/messages: examples/messages.c examples/berkeley_queue.h build/libllr.a
	@$(MKDIR_P) $(@D)
	$(CC) $(RESOURCE_CFLAGS) -o $@ $(filter-out %.h,$^) $(LDFLAGS) $(LIBRARY_LIBS)

# Its test links it, since only that knows where the server has postgres_fdw.
build/tests/stand_in.o: t/fdw/stand_in.c build/configuration
	@$(MKDIR_P) $(@D)
	$(CC) $(CFLAGS) $(CFLAGS_SL) $(CPPFLAGS) -c -o $@ $<

tidy/t/fdw/% warnings/t/fdw/%: LINT_CPPFLAGS += -isystem $(includedir_server)
warnings/t/fdw/%: LINT_CFLAGS = -Wno-unused-parameter

tap-programs: build/tests/scripted_switch.so build/tests/stand_in.o

# Only the test of Berkeley DB needs its headers.
tap-programs: $(if $(wildcard /usr/include/db.h /usr/local/include/db.h), \
	build/tests/berkeley_client build/examples/berkeley_queue.so build/examples/messages)
