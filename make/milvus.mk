# The two Milvus plugins. Most of the Knowhere one needs headers that only its user has; docs/milvus.md says how to build
# and test it.

MILVUS_LITE := bindings/milvus/lite
KNOWHERE := bindings/milvus/knowhere

TEST_TARGETS += test-milvus test-knowhere
MYPY_SOURCES += $(MILVUS_LITE)/grand_milvus

.PHONY: test-milvus test-knowhere

test-milvus: python ## Test the Milvus Lite plugin through pymilvus, and run its page's example
	$(call pip-install,-r $(MILVUS_LITE)/requirements.txt)
	rm -rf $(MILVUS_LITE)/build build/milvus && mkdir -p build/milvus
	$(PYTHON) -m pip install --quiet --disable-pip-version-check --no-build-isolation --no-deps ./$(MILVUS_LITE)
	$(PYTHON) -m pytest -q $(MILVUS_LITE)/tests
	$(call example,python,docs/milvus.md) | (cd build/milvus && $(PYTHON) -)

test-knowhere: library python-tools ## Test the parts of the Knowhere plugin that need no Knowhere
	$(call apt-install,cmake doctest-dev)
	@mkdir -p build/knowhere-tests
	$(CXX) -std=c++17 -Wall -Wextra -Werror $(GRAND_CFLAGS) $(KNOWHERE)/band.cpp $(KNOWHERE)/tests/band.cpp $(GRAND_LIBS) \
	    -o build/knowhere-tests/band
	build/knowhere-tests/band
	$(PYTHON) -m pytest -q $(KNOWHERE)/tests
