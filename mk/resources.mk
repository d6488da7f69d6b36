# The XA switch, the Berkeley DB client and the queue example, for the TAP tests.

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

tap-programs: build/tests/scripted_switch.so

# Only the test of Berkeley DB needs its headers.
tap-programs: $(if $(wildcard /usr/include/db.h /usr/local/include/db.h), \
	build/tests/berkeley_client build/examples/berkeley_queue.so build/examples/messages)
