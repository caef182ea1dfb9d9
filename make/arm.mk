# The library on aarch64, by emulation. It shows that results are right there, and says nothing about speed.

ARM := aarch64-unknown-linux-gnu
ARM_DIR := $(TARGET_DIR)/arm
# One test alone: make test-arm-rust ARM_SUITES=--lib ARM_FILTER=part_of_its_name
ARM_SUITES ?= --tests
ARM_FILTER ?=
# The core of Graviton2 and Ampere Altra. `qemu-aarch64 -cpu help` lists others.
ARM_CPU ?= neoverse-n1

# Without rustup's standard library for the target, Debian's rustc builds one from the source that comes with it.
# RUSTC_BOOTSTRAP allows the unstable flag.
ARM_STD = $(wildcard $(shell rustc --print target-libdir --target $(ARM))/libstd-*)
ARM_CARGO = $(if $(ARM_STD),cargo,RUSTC=/usr/bin/rustc RUSTC_BOOTSTRAP=1 cargo -Zbuild-std)
# A test that starts itself again must name the emulator, which it finds in GRAND_TEST_RUNNER.
ON_ARM := QEMU_CPU=$(ARM_CPU) QEMU_LD_PREFIX=/usr/aarch64-linux-gnu \
	GRAND_TEST_RUNNER=qemu-aarch64 GRAND_TEST_PATIENCE=1800
ARM_TEST = $(ON_ARM) $(ARM_CARGO) test --locked --no-fail-fast --no-default-features --features internals \
	--target $(ARM) --target-dir $(ARM_DIR) \
	--config 'target.$(ARM).linker="aarch64-linux-gnu-gcc"' --config 'target.$(ARM).runner="qemu-aarch64"'

# QEMU ignores limits on address space and MADV_WIPEONFORK, and aborts when a forked child starts a thread.
ARM_SKIPS := out_of_memory forked

# An aarch64 machine runs every suite itself.
TEST_TARGETS += $(if $(filter aarch64,$(shell uname -m)),,test-arm-short)

.PHONY: arm-tools test-arm test-arm-short test-arm-rust test-arm-c

arm-tools:
	$(call apt-install,gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user $(if $(ARM_STD),,rustc-web rust-web-src))

test-arm: test-arm-rust test-arm-c ## Run the library's Rust and C suites on an emulated aarch64

# The unit tests hold each kernel to its reference, and take seconds.
test-arm-short: ARM_SUITES := --lib
test-arm-short test-arm-rust: arm-tools
	$(ARM_TEST) $(ARM_SUITES) -- $(ARM_SKIPS:%=--skip %) $(ARM_FILTER)

# Cargo leaves the libraries that it builds for a test in `deps`.
test-arm-c: arm-tools
	$(ARM_TEST) --no-run --test index
	aarch64-linux-gnu-gcc -std=c99 -O2 -Wall -Wextra -Werror -Iinclude tests/c/*.c $(ARM_DIR)/$(ARM)/debug/deps/libgrand.a \
		-pthread -lm -o $(ARM_DIR)/calls
	cd $(ARM_DIR) && $(ON_ARM) qemu-aarch64 ./calls
