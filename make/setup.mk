# Recipe lines that install what is missing, and cost nothing when it is there:
#
#   $(call pip-install,name==1.2 -r some/requirements.txt)    into $(VENV); then run $(PYTHON) or $(VENV)/bin/name
#   $(call pip-install,name==1.2,$(CURDIR)/build/other-venv)  into a venv of its own, for pins that would clash
#   $(call apt-install,libfoo-dev bar)                        Debian packages, with sudo unless run by root

VENV := $(CURDIR)/.venv
PYTHON := $(VENV)/bin/python

pip-install = @make/need.sh pip $(or $(2),$(VENV)) $(1)
apt-install = @make/need.sh apt $(1)

# The files of the checkout that match some patterns, tracked or new: $(call sources,*.c *.h)
sources = $(or $(wildcard $(shell git ls-files --cached --others --exclude-standard -- $(patsubst %,'%',$(1)))), \
	$(error found no $(1); this target needs a git checkout))

# Prints the first code block of one language on a page, so that a test can run it: $(call example,python,docs/x.md)
example = awk '/^```/ && inside { exit } inside; $$0 == "```$(1)" { inside = 1 } END { exit !inside }' $(2)
