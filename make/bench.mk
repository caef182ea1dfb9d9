# Comparisons with other indexes on real vectors. docs/benchmarks.md has the method and the figures.

BENCH_VENV := $(CURDIR)/build/bench-venv
BENCH_PYTHON := $(BENCH_VENV)/bin/python -B
BENCH_FLAGS ?=
SETS := $(or $(GRAND_DATA),$(HOME)/.cache/grand-data)
DATA ?= $(SETS)/sift

MYPY_SOURCES += bench

.PHONY: bench-pauses bench-tools bench bench-exact bench-upkeep bench-reads bench-database bench-traffic bench-bindings

# A set's folder is made when a target first needs it. The queries are written last.
$(SETS)/sift/query.u8bin $(patsubst %,$(SETS)/%/query.fbin,glove wordnet mpnet tokens next-word):
	$(call pip-install,-r bench/requirements.txt,$(BENCH_VENV))
	$(BENCH_PYTHON) bench/datasets.py $(notdir $(@D)) --cache $(SETS)

NEEDS_DATA := $(if $(filter $(SETS)/%,$(DATA)),$(if $(wildcard $(DATA)/query.*),,$(DATA)/query.$(if $(filter %/sift,$(DATA)),u8bin,fbin)))

bench-tools:
	$(call pip-install,-r bench/requirements.txt,$(BENCH_VENV))
	rm -rf bindings/python/build
	$(BENCH_PYTHON) -m pip install --quiet --disable-pip-version-check ./bindings/python

bench: bench-tools ## Compare with other indexes, and fill in docs/benchmarks.md; BENCH_FLAGS=--help
	$(BENCH_PYTHON) bench/suite.py build/bench/$$(git describe --always) --page docs/benchmarks.md \
	    --plot docs/images/recall-throughput.svg --bars docs/images/streaming.svg $(BENCH_FLAGS)

bench-exact: bench-tools ## Compare exact search with Faiss's IndexFlat
	$(BENCH_PYTHON) bench/exact.py

bench-pauses: bench-tools library build/release-1/target/library/libgrand.so build/joined.fbin ## Time the slowest single write at 5,000,000 vectors, beside release 1.0.0
	GRAND_RELEASED=build/release-1/target/library/libgrand.so $(BENCH_PYTHON) bench/pauses.py $(STAGE)/lib/libgrand.so \
	    build/joined.fbin build/joined-release-1.grand

bench-upkeep: bench-tools ## Check recall and the graph under every streaming pattern
	$(BENCH_PYTHON) bench/upkeep.py

bench-reads: $(NEEDS_DATA) ## Compare search with the rate at which this machine reads the same bytes at random, on DATA
	cargo bench --locked --no-default-features --features internals --bench reads -- $(DATA) 200000 40
	cargo bench --locked --no-default-features --features internals --bench reads -- $(DATA) 1000000 56

DATABASE_BENCH := cargo bench --locked --no-default-features --bench database --

bench-database: $(NEEDS_DATA) ## Measure filters, ranges, memory, stalls and single-row writes on the vectors in DATA
	$(DATABASE_BENCH) recall $(DATA)
	$(DATABASE_BENCH) filters $(DATA) 100000
	$(DATABASE_BENCH) filters $(DATA) 1000000
	$(DATABASE_BENCH) memory $(DATA)
	$(DATABASE_BENCH) stalls $(DATA)
	$(DATABASE_BENCH) single-rows $(DATA) 100000
	$(DATABASE_BENCH) single-rows $(DATA) 1000000
	$(DATABASE_BENCH) serial $(DATA) 1000000

TRAFFIC_SECONDS ?= 5
TRAFFIC := build/traffic $(SETS)/sift/base.u8bin $(SETS)/sift/query.u8bin 100000

build/traffic: bench/traffic.cc library
	$(call apt-install,libhnswlib-dev)
	$(CXX) -std=c++17 -O3 -march=native -ffast-math $< $(GRAND_CFLAGS) $(GRAND_LIBS) -pthread -o $@

# The beams give both systems a recall of 0.96.
bench-traffic: build/traffic $(SETS)/sift/query.u8bin ## Send single rows and queries from several threads, beside hnswlib
	for writes in 10 50 100; do for clients in 1 2 8; do \
	    $(TRAFFIC) $$clients $$writes $(TRAFFIC_SECONDS) grand 42 hnswlib 40; done; done

# Idle BLAS threads would spin on the cores that are being measured.
bench-bindings: faiss go python ## Compare search through Faiss, Go and Python with the C API; BENCH_FLAGS=--help
	$(FAISS_CXX) -O2 bench/bindings/worker.cpp $(FAISS_LIBS) -o build/bench-cpp
	$(GO) -C bindings/go build -o $(CURDIR)/build/bench-go ./internal/benchworker
	OPENBLAS_NUM_THREADS=1 $(WITH_GRAND) $(PYTHON) bench/bindings/ratios.py build/bench-cpp build/bench-go $(BENCH_FLAGS)
