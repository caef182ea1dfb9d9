# The one optimised build of the library that every host links. `library` lays it out under $(STAGE) just as it is
# installed; a recipe depends on that target and uses $(GRAND_CFLAGS) and $(GRAND_LIBS), or $(WITH_GRAND) for pkg-config.

PREFIX ?= /usr/local
VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml | head -n 1)
TARGET_DIR := $(abspath $(or $(CARGO_TARGET_DIR),target))
STAGE := $(CURDIR)/build/stage
ARCHIVE := $(TARGET_DIR)/library/libgrand.a
DIST_DIR ?= dist
DIST := grand-$(VERSION)-$(shell uname -m)-linux

GRAND_CFLAGS := -I$(STAGE)/include
GRAND_LIBS := -L$(STAGE)/lib -Wl,-rpath,$(STAGE)/lib -lgrand
WITH_GRAND = PKG_CONFIG_PATH=$(STAGE)/lib/pkgconfig LD_LIBRARY_PATH=$(STAGE)/lib$${LD_LIBRARY_PATH:+:$$LD_LIBRARY_PATH}

TEST_TARGETS += test-static test-make
LINT_TARGETS += lint-header
MYPY_SOURCES += tools/summary.py

.PHONY: library install dist test-static test-make header lint-header

# The Python package builds with the same cargo command, and so shares the result. `install -C` keeps the times of
# files that did not change.
library: ## Build the libraries, headers and package files under build/stage
	cargo rustc --locked --lib --profile library --no-default-features --crate-type cdylib,staticlib
	@mkdir -p $(STAGE)/{include/grand,lib/pkgconfig,lib/cmake/grand}
	@install -C -m 644 include/*.h* $(STAGE)/include
	@install -C -m 644 include/grand/* $(STAGE)/include/grand
	@[[ $(STAGE)/lib/libgrand.a -nt $(ARCHIVE) && $(STAGE)/lib/libgrand.a -nt packaging/seal.sh ]] \
		|| packaging/seal.sh $(ARCHIVE) $(STAGE)/lib/libgrand.a
	@install -C -m 755 $(TARGET_DIR)/library/libgrand.so $(STAGE)/lib/libgrand.so.1
	@ln -sf libgrand.so.1 $(STAGE)/lib/libgrand.so
	@sed 's/@VERSION@/$(VERSION)/' packaging/grand.pc.in > $(STAGE)/lib/pkgconfig/grand.pc
	@sed 's/@VERSION@/$(VERSION)/' packaging/grandConfigVersion.cmake.in > $(STAGE)/lib/cmake/grand/grandConfigVersion.cmake
	@install -C -m 644 packaging/grandConfig.cmake $(STAGE)/lib/cmake/grand

# Root seldom has cargo, so `make && sudo make install` installs what was staged. A library that is in use must be
# replaced, not written over.
install: $(if $(shell command -v cargo),all) ## Install under PREFIX (default /usr/local); DESTDIR is honoured
	@[[ -e $(STAGE)/lib/libgrand.so && -e $(GRAND) ]] \
		|| { echo "error: the library or the command is not built, and cargo is not on the PATH; run make first"; exit 1; }
	umask 022 && mkdir -p "$(DESTDIR)$(PREFIX)" && cp -RP --remove-destination $(STAGE)/. "$(DESTDIR)$(PREFIX)"
	umask 022 && install -D -m 755 $(GRAND) "$(DESTDIR)$(PREFIX)/bin/grand"

dist: all ## Pack what `make install` lays down into dist/
	mkdir -p $(DIST_DIR)
	tar -czf $(DIST_DIR)/$(DIST).tar.gz --owner=0 --group=0 --transform 's|^grand$$|bin/grand|;s|^|$(DIST)/|S' \
		-C $(STAGE) include lib -C $(dir $(GRAND)) grand

test-static: library python-tools ## Link the static library beside another Rust library
	$(PYTHON) -m pytest -q tests/packages/test_static.py

test-make: python-tools ## Test the summary of make test, and that the docs name what it installs
	$(PYTHON) -m pytest -q tests/packages/test_make.py

PRINT_HEADER := cargo run --locked --quiet --profile tool -p grand-header --example header

header: ## Regenerate include/grand.h from src/ffi
	mkdir -p build && $(PRINT_HEADER) > build/grand.h && mv build/grand.h include/grand.h

lint-header:
	$(PRINT_HEADER) | diff -u include/grand.h - || { echo "error: include/grand.h is stale; run make header"; exit 1; }
