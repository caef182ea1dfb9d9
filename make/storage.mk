# Indexes on disk: the long fuzz run and the benchmarks. Their tests are part of `make test-rust`.

STORAGE_TESTS := cargo test --locked --no-default-features --test storage
STORAGE_BENCH := cargo bench --locked --no-default-features --bench storage --
RELEASE_1 := 9cc04df

# In KiB. The larger window has 2,500,000 live vectors, which take 1,250,000.
DATA_LIMIT ?= 1200000

.PHONY: fuzz-storage fuzz-logs bench-storage bench-storage-scale

fuzz-storage: ## Fuzz the readers of snapshots and logs side by side, for FUZZ_SECONDS
	$(MAKE) --jobs 2 fuzz-snapshots fuzz-logs

fuzz-logs:
	$(STORAGE_TESTS) --no-run
	ulimit -v $(FUZZ_KIB) && GRAND_FUZZ_SECONDS=$(FUZZ_SECONDS) GRAND_FUZZ_SEED=$${GRAND_FUZZ_SEED:-$$(date +%s)000000} \
		$(STORAGE_TESTS) -- --nocapture fuzz::

build/release-1/target/library/libgrand.so:
	mkdir -p build/release-1
	git archive $(RELEASE_1) | tar -x -C build/release-1
	cd build/release-1 && cargo build --locked --lib --no-default-features --profile library --target-dir target

bench-storage: build/release-1/target/library/libgrand.so $(SETS)/tokens/query.fbin $(SETS)/sift/query.u8bin ## Measure mapped rows, opening, durable writes, and writes during a save
	$(STORAGE_BENCH) mapped $(SETS)/tokens 240000
	$(STORAGE_BENCH) opening $(SETS)/tokens 240000 $(CURDIR)/$<
	$(STORAGE_BENCH) durable $(SETS)/sift 20000
	$(STORAGE_BENCH) saving $(SETS)/sift 1000000

build/joined.fbin: $(SETS)/sift/query.u8bin
	mkdir -p build
	$(STORAGE_BENCH) joined $(SETS)/sift 5000000 $@

bench-storage-scale: cli build/joined.fbin ## Slide a window over 500,000 and 5,000,000 mapped rows under a data limit
	for rows in 500000 5000000; do (ulimit -d $(DATA_LIMIT) && $(TARGET_DIR)/release/grand run --base build/joined.fbin \
		--rows $$rows --query-rows 100 --device cpu --mapped --row-folder build --no-cache); done
