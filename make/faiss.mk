# The Faiss index: headers, which are staged and installed with the library's own.

FAISS_BUILD := build/faiss
FAISS_HEADERS := $(wildcard bindings/faiss/*.hpp)
FAISS_INPUTS := $(FAISS_HEADERS) bindings/faiss/tests/support.hpp $(wildcard include/*.h* include/grand/*)
FAISS_CXX = $(CXX) -std=c++17 -Wall -Wextra -Wshadow -pedantic -Werror $(GRAND_CFLAGS)
FAISS_LIBS = $(GRAND_LIBS) -lfaiss -lopenblas -fopenmp
FAISS_OBJECTS := $(patsubst bindings/faiss/tests/%.cpp,$(FAISS_BUILD)/%.o,$(wildcard bindings/faiss/tests/*.cpp))

TEST_TARGETS += test-faiss

.PHONY: faiss-headers faiss test-faiss

library: faiss-headers

faiss-headers:
	@install -D -C -m 644 -t $(STAGE)/include $(FAISS_HEADERS)

faiss: library faiss-headers
	$(call apt-install,libfaiss-dev libopenblas-dev doctest-dev)
	@mkdir -p $(FAISS_BUILD)

$(FAISS_BUILD)/%.o: bindings/faiss/tests/%.cpp $(FAISS_INPUTS) | faiss
	$(FAISS_CXX) -c $< -o $@

test-faiss: $(FAISS_OBJECTS) simulator ## Test the Faiss index against IndexFlat, and run its page's example
	$(CXX) $(FAISS_OBJECTS) $(FAISS_LIBS) -o $(FAISS_BUILD)/tests
	cd $(FAISS_BUILD) && OMP_NUM_THREADS=1 ./tests --test-suite-exclude=gpu
	OMP_NUM_THREADS=1 $(ON_SIMULATOR) $(FAISS_BUILD)/tests --test-suite=gpu
	$(call example,cpp,docs/faiss.md) | $(FAISS_CXX) -x c++ - $(FAISS_LIBS) -o $(FAISS_BUILD)/example
	cd $(FAISS_BUILD) && ./example | diff - <($(call example,text,$(CURDIR)/docs/faiss.md))
