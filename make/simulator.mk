# The stand-in CUDA driver. A recipe that depends on `simulator` runs a program on it with `$(ON_SIMULATOR) program`.

SIMULATOR_DIR := $(CURDIR)/build/simulator
ON_SIMULATOR = LD_LIBRARY_PATH=$(SIMULATOR_DIR)$${LD_LIBRARY_PATH:+:$$LD_LIBRARY_PATH}

TEST_TARGETS += test-simulator

.PHONY: simulator test-simulator

simulator: ## Build the GPU simulator as build/simulator/libcuda.so
	cargo build -p grand-simulator
	mkdir -p $(SIMULATOR_DIR)
	ln -sf $(abspath $(or $(CARGO_TARGET_DIR),target))/debug/libgrand_simulator.so $(SIMULATOR_DIR)/libcuda.so
	ln -sf libcuda.so $(SIMULATOR_DIR)/libcuda.so.1

test-simulator: ## Check that each of the simulator's detectors finds a planted bug
	GRAND_SIM_QUIET=1 cargo test -p grand-simulator
