# The `grand` command. Its tests on the CPU are part of `cargo test`; docs/cli.md is its manual.

GRAND := $(TARGET_DIR)/release/grand

TEST_TARGETS += test-cli-simulator

.PHONY: cli test-cli-simulator bench-paper

cli: ## Build the grand command as target/release/grand
	cargo build --release --bin grand

test-cli-simulator: simulator ## Run the command and both baselines on the simulated GPU
	$(ON_SIMULATOR) cargo test --test cli -- --ignored

# BASE and QUERIES are the vector files. 400 queries for 40,000 rows is the paper's 10,000 for a million.
PAPER_ROWS ?= 40000
PAPER_QUERIES ?= 400
# More flags for every run, such as --metric cosine or --device cuda.
PAPER_FLAGS ?=
# The table compares speeds at equal recall; set this to nothing for each system's own beam.
PAPER_TABLE_FLAGS ?= --target-recall 0.99
# The plot shows what becomes of recall, so its runs keep one beam.
PAPER_PLOT_FLAGS ?= --pattern sliding --beam 24
PAPER_PLOT ?= docs/images/over-time.svg
PAPER_DIR := build/bench-paper

PAPER_PATTERNS := sliding interleaved expiration clustered insert-heavy
PAPER_SYSTEMS := vamana-tuned cagra-tuned vamana-paper cagra-paper freshdiskann tombstone-cagra

# $(call paper-run,system,result file without its system,flags)
define paper-run
	@$(GRAND) run --base '$(BASE)' --queries '$(QUERIES)' --rows $(PAPER_ROWS) --query-rows $(PAPER_QUERIES) \
		$(if $(filter %-tuned %-paper,$(1)),--graph $(subst -, --preset ,$(1)),--system $(1)) \
		$(PAPER_FLAGS) $(3) --json $(PAPER_DIR)/$(2)-$(1).json >/dev/null

endef
paper-files = $(foreach name,$(1),$(PAPER_SYSTEMS:%=$(PAPER_DIR)/$(name)-%.json))

bench-paper: ## Run the paper's evaluation on BASE=... QUERIES=...; print its table and draw its plot
	$(if $(and $(BASE),$(QUERIES)),,$(error name the vectors: make bench-paper BASE=base.fbin QUERIES=query.fbin))
	@cargo build --release --bin grand
	@mkdir -p $(PAPER_DIR) $(dir $(PAPER_PLOT))
	$(foreach pattern,$(PAPER_PATTERNS),$(foreach system,$(PAPER_SYSTEMS),\
		$(call paper-run,$(system),$(pattern),--pattern $(pattern) $(PAPER_TABLE_FLAGS))))
	$(foreach system,$(PAPER_SYSTEMS),$(call paper-run,$(system),plot,$(PAPER_PLOT_FLAGS)))
	@$(GRAND) report $(call paper-files,plot) --output $(PAPER_PLOT)
	@$(GRAND) report $(call paper-files,$(PAPER_PATTERNS)) --output $(PAPER_DIR)/report.html
	@$(GRAND) report $(call paper-files,$(PAPER_PATTERNS)) --format markdown | tee $(PAPER_DIR)/table.md
