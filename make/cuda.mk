# The CUDA device: its PTX, and its suite on the simulator or on a real GPU. docs/gpu.md describes each target.

BUILD_KERNELS = $(PYTHON) kernels/build.py
CUDA_SUITE := cargo test --locked --test cuda --
CUDA_STREAM := build/cuda/stream
# With BASE= and QUERIES=, two 128-wide .u8bin files, the larger streams run on real vectors.
CUDA_FILES = $(if $(BASE),--files $(BASE) $(QUERIES))

TEST_TARGETS += test-cuda
LINT_TARGETS += lint-kernels
MYPY_SOURCES += kernels/build.py

.PHONY: cuda-compilers kernels lint-kernels cuda-stream test-cuda test-cuda-full test-cuda-recall bench-cuda test-gpu

cuda-compilers:
	$(call pip-install,-r kernels/requirements.txt)

kernels: cuda-compilers ## Regenerate kernels/ptx from the kernels' source
	$(BUILD_KERNELS) write

# `--all-targets` leaves out the suite, which a plain `cargo test` must not run.
lint-kernels: cuda-compilers ## Check that the PTX is current and assembles for sm_75 to sm_120 with no spills
	$(BUILD_KERNELS) check
	$(BUILD_KERNELS) assemble
	cargo clippy --locked --test cuda -- --deny warnings

cuda-stream: library
	@mkdir -p $(dir $(CUDA_STREAM))
	$(CC) -std=c11 -O2 -Wall -Wextra -Werror $(GRAND_CFLAGS) tests/cuda/stream.c $(GRAND_LIBS) -o $(CUDA_STREAM)

test-cuda: simulator cuda-stream ## Run the CUDA device's suite on the simulator
	$(ON_SIMULATOR) $(CUDA_SUITE)
	for seed in 1 2 3; do \
	    GRAND_SIM_SEED=$$seed $(ON_SIMULATOR) $(CUDA_STREAM) 300 40 8 24 build_beam=24 wave=100 codes=false; \
	done

test-cuda-full: test-cuda test-cuda-recall ## Also run the larger cases
	$(ON_SIMULATOR) $(CUDA_SUITE) --ignored

test-cuda-recall: simulator cuda-stream
	$(ON_SIMULATOR) $(CUDA_STREAM) 2000 300 32 24 $(CUDA_FILES)

bench-cuda: simulator ## Print the simulator's counts of launches, waits, traffic and memory
	$(ON_SIMULATOR) $(CUDA_SUITE) --ignored --nocapture --test-threads 1 simulated::

test-gpu: cuda-stream ## Run the CUDA device's suite and a benchmark on this machine's GPU
	$(CUDA_SUITE) --include-ignored --skip simulated::
	$(CUDA_STREAM) 500000 10000 32 64 --timed $(CUDA_FILES)
