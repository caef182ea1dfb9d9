# Longer runs of the safe API's tests. Neither is part of `make test`.

FUZZ_SECONDS ?= 600
FUZZ_KIB ?= 1000000

INDEX_TESTS := cargo test --locked --no-default-features --test index

.PHONY: fuzz-snapshots test-tsan

fuzz-snapshots: ## Fuzz the snapshot reader for FUZZ_SECONDS in FUZZ_KIB of address space
	$(INDEX_TESTS) --no-run
	ulimit -v $(FUZZ_KIB) && GRAND_FUZZ_SECONDS=$(FUZZ_SECONDS) GRAND_FUZZ_SEED=$${GRAND_FUZZ_SEED:-$$(date +%s)000000} \
		$(INDEX_TESTS) -- --nocapture fuzz::

# ThreadSanitizer sees no lock of a standard library that was built without it. So Debian's rustc, which comes with its
# source, builds that too, and the usual toolchain lends its runtime. RUSTC_BOOTSTRAP allows the unstable flags.
# Nor does it see the assembly that reads shared lists with AVX2.
TSAN_RUNTIME = $(wildcard $(shell rustc --print target-libdir)/librustc-*_rt.tsan.a)
TSAN_FLAGS := -Zsanitizer=thread -Zexternal-clangrt -Copt-level=1 -Cdebug-assertions=off

test-tsan: ## Run the eight-thread stress test under ThreadSanitizer
	$(call apt-install,rustc-web rust-web-src)
	RUSTC=/usr/bin/rustc RUSTC_BOOTSTRAP=1 RUSTFLAGS="$(TSAN_FLAGS)" \
		cargo rustc --locked --no-default-features --test index -Zbuild-std --target $$(rustc --print host-tuple) \
		--target-dir build/tsan -- --emit link=build/tsan/index-tests -Zpre-link-arg=tests/index/mremap.c \
		-Zpre-link-arg=-Wl,--whole-archive,$(TSAN_RUNTIME),--no-whole-archive
	GRAND_SIMD=portable TSAN_OPTIONS=halt_on_error=1 GRAND_TEST_PATIENCE=1800 build/tsan/index-tests stress::
