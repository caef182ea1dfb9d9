# Formatters and linters for everything but Rust and Go. An area adds its typed Python with `MYPY_SOURCES += path`.

LINT_TARGETS += lint-python lint-c

LINTERS := ruff==0.17.8 mypy==2.5.0 clang-format==23.1.5
# grand.h is laid out by cbindgen.
C_SOURCES = $(filter-out include/grand.h,$(call sources,*.c *.h *.cc *.cpp *.hpp *.cu *.cuh))
CPPCHECK = cppcheck --quiet --error-exitcode=1 --inline-suppr --enable=warning,performance,portability -Iinclude -j 2
# CUDA defines the shift of a signed value, and cppcheck does not see a base class initialised as an aggregate.
CPPCHECK_CUDA = $(foreach word,global device shared forceinline noinline restrict,-D__$(word)__=) \
	$(foreach word,launch_bounds align,-D'__$(word)__(...)=') \
	--suppress=shiftTooManyBitsSigned --suppress=uninitDerivedMemberVar

.PHONY: linters lint-python lint-c format

linters:
	$(call pip-install,$(LINTERS))

lint-python: linters python-tools
	$(VENV)/bin/ruff check
	$(VENV)/bin/ruff format --check $(call sources,*.py *.pyi)
	$(VENV)/bin/mypy $(MYPY_SOURCES)

# cppcheck needs no headers, so it also reads the kernels and the plugins whose hosts are not installed.
lint-c: linters
	$(call apt-install,cppcheck)
	$(VENV)/bin/clang-format --dry-run --Werror $(C_SOURCES)
	$(CPPCHECK) --std=c99 $(filter %.c,$(C_SOURCES))
	$(CPPCHECK) --language=c++ --std=c++17 $(filter %.cc %.cpp,$(C_SOURCES))
	$(CPPCHECK) --language=c++ --std=c++17 $(CPPCHECK_CUDA) $(filter %.cu,$(C_SOURCES))

format: linters ## Apply the formatters
	cargo fmt --all
	$(VENV)/bin/ruff check --quiet --fix-only --select I
	$(VENV)/bin/ruff format --quiet $(call sources,*.py *.pyi)
	$(VENV)/bin/clang-format -i $(C_SOURCES)
