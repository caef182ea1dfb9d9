# The library on aarch64, by emulation. It shows that results are right there, and says nothing about speed.

ARM := aarch64-unknown-linux-gnu
ARM_DIR := $(TARGET_DIR)/arm
# One test alone: make test-arm-rust ARM_SUITES=--lib ARM_FILTER=part_of_its_name
ARM_SUITES ?= --tests
ARM_FILTER ?=

# Without rustup's standard library for the target, Debian's rustc builds one from the source that comes with it.
# RUSTC_BOOTSTRAP allows the unstable flag.
ARM_STD = $(wildcard $(shell rustc --print target-libdir --target $(ARM))/libstd-*)
ARM_CARGO = $(if $(ARM_STD),cargo,RUSTC=/usr/bin/rustc RUSTC_BOOTSTRAP=1 cargo -Zbuild-std)
# A test that starts itself again must name the emulator, which it finds in GRAND_TEST_RUNNER.
ON_ARM := QEMU_LD_PREFIX=/usr/aarch64-linux-gnu GRAND_TEST_RUNNER=qemu-aarch64 GRAND_TEST_PATIENCE=1800
ARM_TEST = $(ON_ARM) $(ARM_CARGO) test --locked --no-fail-fast --no-default-features --features internals \
	--target $(ARM) --target-dir $(ARM_DIR) \
	--config 'target.$(ARM).linker="aarch64-linux-gnu-gcc"' --config 'target.$(ARM).runner="qemu-aarch64"'

.PHONY: arm-tools test-arm test-arm-rust

arm-tools:
	$(call apt-install,gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user $(if $(ARM_STD),,rustc-web rust-web-src))

test-arm: test-arm-rust ## Run the library's suites on an emulated aarch64

test-arm-rust: arm-tools
	$(ARM_TEST) $(ARM_SUITES) -- $(ARM_FILTER)
