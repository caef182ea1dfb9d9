# Comparisons with other indexes on real vectors. docs/benchmarks.md has the method and the figures.

BENCH_VENV := $(CURDIR)/build/bench-venv
BENCH_PYTHON := $(BENCH_VENV)/bin/python -B
BENCH_FLAGS ?=

MYPY_SOURCES += bench

.PHONY: bench-tools bench bench-upkeep bench-reads

bench-tools:
	$(call pip-install,-r bench/requirements.txt,$(BENCH_VENV))
	rm -rf bindings/python/build
	$(BENCH_PYTHON) -m pip install --quiet --disable-pip-version-check ./bindings/python

bench: bench-tools ## Compare with other indexes, three times over: about 70 minutes on two cores
	$(BENCH_PYTHON) bench/targets.py build/bench/$$(git describe --always --dirty) \
	    --plot docs/images/recall-throughput.svg $(BENCH_FLAGS)

bench-upkeep: bench-tools ## Check recall and the graph under every streaming pattern
	$(BENCH_PYTHON) bench/upkeep.py

bench-reads: ## Compare search with the rate at which this machine reads the same bytes at random, on DATA
	cargo bench --locked --no-default-features --features internals --bench reads -- $(DATA) 200000 40
	cargo bench --locked --no-default-features --features internals --bench reads -- $(DATA) 1000000 56
