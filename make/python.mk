# The Python package. A recipe that depends on `python` finds grand_ann installed for $(PYTHON).

# The oldest glibc that the wheel runs on.
WHEEL_GLIBC := 2.28

TEST_TARGETS += test-python test-wheel
MYPY_SOURCES += bindings/python/grand_ann bindings/python/setup.py

.PHONY: python-tools python test-python wheel-tools wheel test-wheel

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

wheel-tools: python-tools
	$(call pip-install,ziglang==0.15.2 auditwheel==6.8.2)

wheel: wheel-tools ## Build the manylinux wheel and the sdist into dist/
	rm -rf bindings/python/build
	GRAND_GLIBC=$(WHEEL_GLIBC) $(PYTHON) -m build --quiet --no-isolation --sdist --wheel --outdir $(DIST_DIR) bindings/python

# After `python`, which uses the same build directory.
test-wheel: python wheel-tools ## Check the wheel with auditwheel, and use it from outside the checkout
	$(PYTHON) -m pytest -q tests/packages/test_wheel.py
