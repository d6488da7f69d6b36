# The man pages and bash completion.  The pages are made from the command's help and from docs/.

MANDIR = $(PREFIX)/share/man
COMPLETIONDIR = $(PREFIX)/share/bash-completion/completions

.PHONY: install-manual uninstall-manual
client: build/man/llr.1 build/man/llr.conf.5
install-client: install-manual
uninstall-client: uninstall-manual

build/man/llr.1: man/llr.md build/llr
build/man/llr.conf.5: man/llr.conf.md docs/configuration.md
build/man/llr.1 build/man/llr.conf.5: man/render.pl llr.control
	@$(MKDIR_P) $(@D)
	perl man/render.pl $(@F) $(LLR_VERSION) >$@.new && mv $@.new $@

install-manual: build/man/llr.1 build/man/llr.conf.5
	$(MKDIR_P) '$(DESTDIR)$(MANDIR)/man1' '$(DESTDIR)$(MANDIR)/man5' '$(DESTDIR)$(COMPLETIONDIR)'
	$(INSTALL_DATA) build/man/llr.1 '$(DESTDIR)$(MANDIR)/man1/llr.1'
	$(INSTALL_DATA) build/man/llr.conf.5 '$(DESTDIR)$(MANDIR)/man5/llr.conf.5'
	$(INSTALL_DATA) completion/llr.bash '$(DESTDIR)$(COMPLETIONDIR)/llr'

uninstall-manual:
	rm -f '$(DESTDIR)$(MANDIR)/man1/llr.1' '$(DESTDIR)$(MANDIR)/man5/llr.conf.5' \
		'$(DESTDIR)$(COMPLETIONDIR)/llr'

PERL_FILES += man/render.pl
SHELL_FILES += completion/llr.bash
