# `make help` lists the targets. Each area has its own file in make/, and adds itself to TEST_TARGETS and LINT_TARGETS.

SHELL := bash
.SHELLFLAGS := -eu -o pipefail -c
.DEFAULT_GOAL := all
.DELETE_ON_ERROR:

# These two come first, since the others use their variables.
FIRST := make/setup.mk make/library.mk
include $(FIRST) $(filter-out $(FIRST),$(sort $(wildcard make/*.mk)))

.PHONY: all test lint clean help

all: library cli ## Build the libraries and the grand command, ready for make install

# Under -j, each suite's output must stay in one piece to be counted.
test: ## Run every suite, installing what is missing, and add up the results
	@$(MAKE) --no-print-directory --keep-going $(if $(filter -j%,$(MAKEFLAGS)),--output-sync) $(TEST_TARGETS) 2>&1 \
		| python3 tools/summary.py

lint: $(LINT_TARGETS) ## Run every formatter's check and every linter

clean: ## Remove everything that was built or installed here
	rm -rf $(TARGET_DIR) build dist $(VENV)

help: ## List the targets
	@sed -nE 's/^([a-z-]+):.*## /\1\t/p' $(MAKEFILE_LIST) | sort | expand -t 20
