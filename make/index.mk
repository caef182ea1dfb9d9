# Longer runs of the safe API's tests, and its benchmarks. None is part of `make test`.

FUZZ_SECONDS ?= 600
FUZZ_KIB ?= 1000000
DATA ?= $(or $(GRAND_DATA),$(HOME)/.cache/grand-data)/sift

INDEX_TESTS := cargo test --locked --no-default-features --test index
DATABASE_BENCH := cargo bench --locked --no-default-features --bench database --

.PHONY: fuzz-snapshots test-tsan bench-database

fuzz-snapshots: ## Fuzz the snapshot reader for FUZZ_SECONDS in FUZZ_KIB of address space
	$(INDEX_TESTS) --no-run
	ulimit -v $(FUZZ_KIB) && GRAND_FUZZ_SECONDS=$(FUZZ_SECONDS) GRAND_FUZZ_SEED=$${GRAND_FUZZ_SEED:-$$(date +%s)000000} \
		$(INDEX_TESTS) -- --nocapture fuzz::

# Sanitizers are an unstable flag of rustc, which RUSTC_BOOTSTRAP allows on a stable toolchain.
test-tsan: ## Run the eight-thread stress test under ThreadSanitizer
	RUSTC_BOOTSTRAP=1 RUSTFLAGS="-Zsanitizer=thread -Cunsafe-allow-abi-mismatch=sanitizer" \
		TSAN_OPTIONS=suppressions=$(CURDIR)/tests/index/tsan.supp GRAND_TEST_PATIENCE=1800 \
		$(INDEX_TESTS) --target $$(rustc --print host-tuple) --target-dir build/tsan -- --test-threads 1 stress::

bench-database: ## Measure filters, ranges, memory, stalls and single-row writes on the vectors in DATA
	$(DATABASE_BENCH) recall $(DATA)
	$(DATABASE_BENCH) memory $(DATA)
	$(DATABASE_BENCH) stalls $(DATA)
	$(DATABASE_BENCH) single-rows $(DATA) 100000
	$(DATABASE_BENCH) single-rows $(DATA) 1000000
