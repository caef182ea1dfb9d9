# The C API and its C++ wrapper: the demo, their tests, the ABI's baseline and the installed packages.

C_BUILD := build/c
C_FLAGS := -std=c99 -O2 -g -Wall -Wextra -pedantic -Wshadow -Wconversion $(GRAND_CFLAGS)
CXX_FLAGS := -std=c++17 -g -Wall -Wextra -pedantic -Wshadow -Wconversion -Wold-style-cast $(GRAND_CFLAGS)
# The helper threads last as long as the process, and their memory shows as "possibly lost".
VALGRIND := valgrind --quiet --error-exitcode=1 --leak-check=full --show-leak-kinds=definite,indirect \
	--errors-for-leak-kinds=definite,indirect
ROWS ?= 200000

TEST_TARGETS += test-c test-abi test-cpp test-packages
MYPY_SOURCES += tests/abi/facts.py

.PHONY: demo demo-program test-c test-abi abi-baseline test-cpp test-packages

demo-program: library
	@mkdir -p $(C_BUILD)
	$(CC) $(C_FLAGS) examples/sliding_window.c $(GRAND_LIBS) -o $(C_BUILD)/sliding_window

# Not every shell expands the ~ of BASE=~/file.
demo: demo-program ## Stream vectors through both graphs; BASE= and QUERIES= take .fbin or .u8bin files, ROWS= a count
	@$(C_BUILD)/sliding_window $(ROWS) $(if $(BASE),"$(BASE:~/%=$(HOME)/%)") $(if $(QUERIES),"$(QUERIES:~/%=$(HOME)/%)")

# The library prints nothing, so anything on standard error fails a test program.
silently = cd $(C_BUILD) && { $(VALGRIND) ./$(1) 2>$(1).stderr || { cat $(1).stderr; false; }; } && ! grep . $(1).stderr

test-c: demo-program ## Test the C API and the demo under valgrind
	$(call apt-install,valgrind)
	$(CC) $(C_FLAGS) -Werror -Wpadded -Wstrict-prototypes -fsyntax-only -x c include/grand.h
	$(CC) $(C_FLAGS) -Werror tests/c/*.c $(GRAND_LIBS) -pthread -o $(C_BUILD)/calls
	$(call silently,calls)
	$(VALGRIND) $(C_BUILD)/sliding_window 600 | awk '/^ +[0-9]+ / { steps += $$5 >= 0.95 } END { exit steps != 20 }'

test-abi: library python-tools ## Check that the ABI has only grown since its baseline
	$(PYTHON) -m pytest -q tests/abi

# It keeps the lines that are there, so it cannot excuse a break.
abi-baseline: ## Record the header's additions in the ABI's baseline
	python3 tests/abi/facts.py include/grand.h | LC_ALL=C sort -u -o tests/abi/baseline.txt tests/abi/baseline.txt -

test-cpp: library python-tools ## Test the C++ wrapper, and the installed C and C++ packages from outside the checkout
	$(call apt-install,g++ valgrind cmake pkg-config)
	@mkdir -p $(C_BUILD)
	$(CC) $(C_FLAGS) -c tests/c/main.c -o $(C_BUILD)/main.o
	$(CXX) $(CXX_FLAGS) -Werror tests/cpp/*.cpp $(C_BUILD)/main.o $(GRAND_LIBS) -o $(C_BUILD)/wrapper
	$(call silently,wrapper)
	$(PYTHON) -m pytest -q tests/packages/test_installed.py

test-packages: python ## Install the wheel, the sdist, a git URL and a Cargo git dependency from outside the checkout
	$(PYTHON) -m pytest -q tests/packages/test_from_source.py
