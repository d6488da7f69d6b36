# With SANITIZE set, a fresh build has AddressSanitizer and UBSan in the library, the command and the
# tests' programs.  The extension has neither, since its server has not.

SANITIZER_FLAGS = -O1 -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer

ifdef SANITIZE
build/%: private CFLAGS += $(if $(filter build/extension/%,$@),,$(SANITIZER_FLAGS))
endif
