# What each binding costs over the C API.

MYPY_SOURCES += bindings/benchmark

.PHONY: bench-bindings

# Idle BLAS threads would spin on the cores that are being measured.
bench-bindings: faiss go python ## Compare search through Faiss, Go and Python with the C API; BENCH_FLAGS=--help
	$(FAISS_CXX) -O2 bindings/benchmark/worker.cpp $(FAISS_LIBS) -o build/bench-cpp
	$(GO) -C bindings/go build -o $(CURDIR)/build/bench-go ./internal/benchworker
	OPENBLAS_NUM_THREADS=1 $(WITH_GRAND) $(PYTHON) bindings/benchmark/ratios.py build/bench-cpp build/bench-go $(BENCH_FLAGS)
