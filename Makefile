PYTHON ?= python3
VENV := .venv
EXTRAS ?= test
BUILT := $(VENV)/built

.PHONY: install demo test lint clean

# Brings the bytecode up to date after an edit, for where Python may not write it.
install: $(BUILT)
	@$(VENV)/bin/python -m compileall -q pncd

$(BUILT): pyproject.toml setup.py $(wildcard csrc/*.c csrc/*.h csrc/*.py csrc/kernel/*)
	test -x $(VENV)/bin/pip || $(PYTHON) -m venv $(VENV)
	$(VENV)/bin/pip install --quiet --disable-pip-version-check --editable '.[$(EXTRAS)]'
	touch $@

demo: install
	$(VENV)/bin/pncd demo

test: install
	$(VENV)/bin/pytest -n 3

lint: $(BUILT)
	test -x $(VENV)/bin/mypy || $(VENV)/bin/pip install --quiet --disable-pip-version-check --editable '.[lint,plot]'
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/lint-imports
	$(VENV)/bin/mypy --strict pncd

clean:
	rm -rf $(VENV) build dist *.egg-info
	find pncd -name '*.so' -delete
