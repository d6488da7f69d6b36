# Archives of the last commit: a tarball, and a zip file for PGXN.  The version is llr.control's.

DIST = llr-$(LLR_VERSION)

# PGXN wants three numbers.
PGXN_VERSION = $(LLR_VERSION)$(if $(word 3,$(subst ., ,$(LLR_VERSION))),,.0)

.PHONY: dist check-version

dist: check-version
	@git diff --quiet HEAD || echo 'The archives leave out what is not committed.' >&2
	@$(MKDIR_P) build
	git archive --prefix=$(DIST)/ --output=build/$(DIST).tar.gz HEAD
	git archive --prefix=llr-$(PGXN_VERSION)/ --output=build/llr-$(PGXN_VERSION).zip HEAD

META_WITH_VERSION = sed '/"meta-spec"/,$$!s/"version": "[^"]*"/"version": "$(PGXN_VERSION)"/' META.json

META.json: FORCE
	text=$$($(META_WITH_VERSION)) && printf '%s\n' "$$text" >$@

# Two formats have to repeat the number.
check-version:
	@$(META_WITH_VERSION) | cmp -s - META.json || \
		{ echo 'META.json is not of version $(LLR_VERSION): run "make META.json"' >&2; exit 1; }
	@head -n 1 debian/changelog | grep -qF 'llr ($(LLR_VERSION)-' || \
		{ echo 'debian/changelog needs an entry for version $(LLR_VERSION)' >&2; exit 1; }

lint-all: check-version
