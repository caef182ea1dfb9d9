# The SQLite extension. It is staged beside the library, where it looks for it.

SQLITE ?= yes
SQLITE_EXTENSION := $(STAGE)/lib/grand_sqlite.so
SQLITE_SOURCES := $(wildcard bindings/sqlite/*.c)
HAS_SQLITE_HEADERS = $(shell $(CC) -E -xc -include sqlite3ext.h /dev/null > /dev/null 2>&1 && echo yes)
# Not every Python can load extensions, so this one comes from the system's.
SQLITE_VENV := $(CURDIR)/build/sqlite-venv
SQLITE_PYTHON := PYTHONPATH=build/sqlite-path $(SQLITE_VENV)/bin/python
sqlite-pip-install = @PATH=/usr/bin:$$PATH make/need.sh pip $(SQLITE_VENV) $(1)

TEST_TARGETS += test-sqlite

.PHONY: sqlite-headers sqlite-shell sqlite sqlite-tools test-sqlite bench-sqlite

all: $(if $(filter yes,$(SQLITE)),sqlite)

# The Python package bundles the extension, and the tests of each package try it in the shell.
python wheel-tools: sqlite-headers
test-wheel test-packages test-cpp: sqlite-shell

sqlite-headers:
	$(if $(HAS_SQLITE_HEADERS),,$(call apt-install,libsqlite3-dev))

sqlite-shell: sqlite
	$(call apt-install,sqlite3)

sqlite: $(SQLITE_EXTENSION) ## Build the SQLite extension as build/stage/lib/grand_sqlite.so

$(SQLITE_EXTENSION): $(SQLITE_SOURCES) bindings/sqlite/table.h include/grand.h | library sqlite-headers
	$(CC) -std=c11 -O2 -Wall -Wextra -Wshadow -pedantic -shared -fPIC -fvisibility=hidden $(GRAND_CFLAGS) \
	    $(SQLITE_SOURCES) -L$(STAGE)/lib -lgrand -lm -Wl,-z,defs,-rpath,'$$ORIGIN' -o $@

# One build of the package serves every Python.
sqlite-tools: sqlite-shell python
	$(call apt-install,python3-venv)
	$(call sqlite-pip-install,-r bindings/sqlite/tests/requirements.txt)
	@mkdir -p build/sqlite-path && ln -sfn $(VENV)/lib/python*/site-packages/grand_ann build/sqlite-path/grand_ann

test-sqlite: sqlite-tools simulator ## Test the SQLite extension against a model and sqlite-vec, and run its page's examples
	$(SQLITE_PYTHON) -m pytest -q bindings/sqlite/tests

bench-sqlite: sqlite-tools ## Compare with sqlite-vec and vectorlite, through SQL; BENCH_FLAGS=--help
	$(call pip-install,-r bench/requirements.txt,$(BENCH_VENV))
	$(BENCH_PYTHON) bench/datasets.py wordnet
	$(call sqlite-pip-install,vectorlite-py==0.2.0)
	OPENBLAS_NUM_THREADS=1 $(SQLITE_PYTHON) bench/sqlite.py $(BENCH_FLAGS)
