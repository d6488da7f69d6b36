# The C example, for the TAP tests.

build/examples/transfer: examples/transfer.c build/libllr.a
	@$(MKDIR_P) $(@D)
	$(CC) $(CFLAGS) -I$(includedir) -idirafter coordinator -o $@ $^ $(LDFLAGS) $(LIBRARY_LIBS)

tap-programs: build/examples/transfer
