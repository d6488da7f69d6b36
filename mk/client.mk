# libllr and the llr command.  The library sees libpq's headers and none of the server's.

BINDIR = $(PREFIX)/bin
LIBDIR = $(PREFIX)/lib
INCLUDEDIR = $(PREFIX)/include
PKGCONFIGDIR = $(LIBDIR)/pkgconfig

# Raise the number when a change to llr.h breaks programs that are already built.
SONAME = libllr.so.1

PUBLIC_HEADERS = coordinator/llr.h coordinator/llr_resource.h

# MariaDB nodes take Connector/C's headers to build; the library is loaded when one is first used.
# WITHOUT_MARIADB=1 leaves them out even where the headers are.
MARIADB_CONFIG ?= mariadb_config
ifndef WITHOUT_MARIADB
MARIADB_CPPFLAGS := $(patsubst -I%,-isystem %,$(shell $(MARIADB_CONFIG) --include 2>/dev/null))
endif
KIND_SOURCES := $(wildcard coordinator/kinds/*.c)
ifneq ($(MARIADB_CPPFLAGS),)
KIND_SOURCES := $(filter-out %/without_mariadb.c,$(KIND_SOURCES)) \
	$(wildcard coordinator/kinds/mariadb/*.c)
endif

LIBRARY_SOURCES := $(CORE_SOURCES) $(KIND_SOURCES) $(wildcard coordinator/library/*.c)
COMMAND_SOURCES := $(wildcard coordinator/command/*.c)
LIBRARY_OBJECTS = $(LIBRARY_SOURCES:%.c=build/client/%.o)
COMMAND_OBJECTS = $(COMMAND_SOURCES:%.c=build/client/%.o)

LIBRARY_CPPFLAGS = $(LLR_CPPFLAGS) -I$(includedir) \
	$(filter -D_FORTIFY_SOURCE% -Wdate-time,$(CPPFLAGS))
COMMAND_CPPFLAGS = $(LIBRARY_CPPFLAGS) -I$(includedir_server) -I$(includedir_internal)
CLIENT_CPPFLAGS = $(LIBRARY_CPPFLAGS)
$(COMMAND_OBJECTS): CLIENT_CPPFLAGS = $(COMMAND_CPPFLAGS)

build/client/coordinator/kinds/mariadb/%.o: CLIENT_CPPFLAGS += $(MARIADB_CPPFLAGS)

LIBRARY_LIBS = $(libpq) -pthread -ldl

# Debian keeps each version's static libraries in pkglibdir, a build from source in libdir.
COMMAND_LIBS = -L$(pkglibdir) -L$(libdir) -lpgfeutils -lpgcommon -lpgport $(LIBRARY_LIBS) -lm

.PHONY: client install-client uninstall-client
ifndef WITHOUT_CLIENT
all: client
install: install-client
uninstall: uninstall-client
endif

client: build/llr build/libllr.a build/libllr.so build/llr.pc

# From PostgreSQL 16 on, PGXS hides every symbol.  Here the export list decides.
build/client/%.o: %.c build/configuration
	@$(MKDIR_P) $(@D)
	$(CC) $(CFLAGS) $(CFLAGS_SL) -fvisibility=default $(CLIENT_CPPFLAGS) $(DEPENDENCY_FLAGS) \
		-pthread -c -o $@ $<

# This file changes when the choice of kinds does, though no object need be newer then.
build/kinds: FORCE
	@$(MKDIR_P) $(@D)
	@echo '$(KIND_SOURCES)' | cmp -s - $@ || echo '$(KIND_SOURCES)' >$@

build/libllr.a: $(LIBRARY_OBJECTS) build/kinds
	rm -f $@
	$(AR) crs $@ $(LIBRARY_OBJECTS)

# The export list: exactly the functions that the public headers declare.
build/libllr.map: $(PUBLIC_HEADERS)
	@$(MKDIR_P) $(@D)
	{ echo '{ global:'; sed -n 's/^[[:space:]]*extern [^(]*\(llr_[a-z0-9_]*\)(.*/  \1;/p' $^; \
	  echo 'local: *; };'; } >$@

build/$(SONAME): $(LIBRARY_OBJECTS) build/kinds build/libllr.map
	$(CC) $(CFLAGS) -shared -Wl,-soname,$(SONAME) -Wl,--version-script=build/libllr.map \
		-Wl,--no-undefined -o $@ $(LIBRARY_OBJECTS) $(LDFLAGS) $(LIBRARY_LIBS)

build/libllr.so: build/$(SONAME)
	ln -sf $(SONAME) $@

build/llr: $(COMMAND_OBJECTS) build/libllr.a
	$(CC) $(CFLAGS) -o $@ $^ $(LDFLAGS) $(LDFLAGS_EX) $(COMMAND_LIBS)

# Made afresh each time, since PREFIX may first be given at installation.
build/llr.pc: coordinator/llr.pc.in FORCE
	@$(MKDIR_P) $(@D)
	@rm -f $@
	@sed -e 's|@PREFIX@|$(PREFIX)|' -e 's|@LIBDIR@|$(LIBDIR)|' -e 's|@INCLUDEDIR@|$(INCLUDEDIR)|' \
		-e 's|@VERSION@|$(LLR_VERSION)|' $< >$@

install-client: client
	$(MKDIR_P) $(foreach d,BINDIR LIBDIR INCLUDEDIR PKGCONFIGDIR,'$(DESTDIR)$($(d))')
	$(INSTALL_PROGRAM) build/llr '$(DESTDIR)$(BINDIR)/llr'
	$(INSTALL_SHLIB) build/$(SONAME) '$(DESTDIR)$(LIBDIR)/$(SONAME)'
	ln -sf $(SONAME) '$(DESTDIR)$(LIBDIR)/libllr.so'
	$(INSTALL_DATA) build/libllr.a '$(DESTDIR)$(LIBDIR)/libllr.a'
	$(INSTALL_DATA) $(PUBLIC_HEADERS) '$(DESTDIR)$(INCLUDEDIR)'
	$(INSTALL_DATA) build/llr.pc '$(DESTDIR)$(PKGCONFIGDIR)/llr.pc'

uninstall-client:
	rm -f '$(DESTDIR)$(BINDIR)/llr' '$(DESTDIR)$(PKGCONFIGDIR)/llr.pc' \
		$(foreach f,$(notdir $(PUBLIC_HEADERS)),'$(DESTDIR)$(INCLUDEDIR)/$(f)') \
		$(foreach f,$(SONAME) libllr.so libllr.a,'$(DESTDIR)$(LIBDIR)/$(f)')

-include $(LIBRARY_OBJECTS:.o=.d) $(COMMAND_OBJECTS:.o=.d)
