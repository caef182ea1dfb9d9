# The Milvus Lite plugin. The Knowhere plugin needs headers that only its user has; docs/milvus.md says how to build it.

MILVUS_LITE := bindings/milvus/lite

TEST_TARGETS += test-milvus
MYPY_SOURCES += $(MILVUS_LITE)/grand_milvus

.PHONY: test-milvus

test-milvus: python ## Test the Milvus Lite plugin through pymilvus, and run its page's example
	$(call pip-install,-r $(MILVUS_LITE)/requirements.txt)
	rm -rf $(MILVUS_LITE)/build build/milvus && mkdir -p build/milvus
	$(PYTHON) -m pip install --quiet --disable-pip-version-check --no-build-isolation --no-deps ./$(MILVUS_LITE)
	$(PYTHON) -m pytest -q $(MILVUS_LITE)/tests
	$(call example,python,docs/milvus.md) | (cd build/milvus && $(PYTHON) -)
