# The Python package. A recipe that depends on `python` finds grand_ann installed for $(PYTHON).

TEST_TARGETS += test-python
MYPY_SOURCES += bindings/python/grand_ann bindings/python/setup.py

.PHONY: python-tools python test-python wheel

python-tools:
	$(call pip-install,-r bindings/python/requirements-dev.txt)

# Without the old build directory, no file that has left the source can stay in the package.
python: library python-tools ## Install the Python package into .venv
	rm -rf bindings/python/build
	$(PYTHON) -m pip install --quiet --disable-pip-version-check --no-build-isolation --no-deps ./bindings/python

# On the simulator "auto" would mean the GPU, so only the GPU tests run there.
test-python: python simulator ## Test the Python package, and run its page's example
	$(PYTHON) -m pytest -q bindings/python/tests --ignore bindings/python/tests/test_gpu.py
	$(ON_SIMULATOR) $(PYTHON) -m pytest -q bindings/python/tests/test_gpu.py
	$(call example,python,docs/python.md) | (cd build && $(PYTHON) -)

wheel: python-tools ## Build the Python wheel and sdist into dist/
	$(PYTHON) -m build --no-isolation --sdist --wheel --outdir dist bindings/python
