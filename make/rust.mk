# The crate's own suites. Every test build of the crate uses the default features, so that it is compiled once.

TEST_TARGETS += test-rust
LINT_TARGETS += lint-rust

.PHONY: test-rust lint-rust

test-rust: ## Run the Rust unit, integration and doc tests
	cargo test --locked --no-fail-fast

# The second run sees the crate as a host does.
lint-rust:
	cargo fmt --all --check
	cargo clippy --locked --workspace --all-targets -- --deny warnings
	cargo clippy --locked --lib --no-default-features -- --deny warnings
