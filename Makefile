PYTHON ?= python3
VENV := .venv
EXTRAS ?= test
PIP := $(VENV)/bin/pip install --quiet --disable-pip-version-check
comma := ,

.PHONY: install demo test lint wheel deb clean

# Brings the bytecode up to date after an edit, for where Python may not write it.
install: $(VENV)/built $(addprefix $(VENV)/extra-,$(subst $(comma), ,$(EXTRAS)))
	@$(VENV)/bin/python -m compileall -q pncd

demo: $(VENV)/built
	$(VENV)/bin/pncd demo

test: install
	$(VENV)/bin/pytest -n 3

lint: $(VENV)/built $(VENV)/extra-lint $(VENV)/extra-plot
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/lint-imports
	$(VENV)/bin/mypy --strict pncd

wheel: $(VENV)/extra-wheel
	PATH="$(CURDIR)/$(VENV)/bin:$$PATH" bash packaging/wheel.sh

deb:
	bash packaging/deb.sh

clean:
	rm -rf $(VENV) build dist *.egg-info
	find pncd -name '*.so' -delete

$(VENV)/bin/pip:
	$(PYTHON) -m venv $(VENV)

# pncd itself, with only the dependencies that every installation has. They are fetched while the C compiles.
$(VENV)/built: pyproject.toml setup.py $(wildcard csrc/*.c csrc/*.h csrc/*.py csrc/kernel/*) | $(VENV)/bin/pip
	@$(VENV)/bin/python packaging/requirements.py >$@.txt
	$(PIP) --requirement $@.txt & $(PIP) --no-deps --editable .; built=$$?; wait $$! && exit $$built
	@touch $@

$(VENV)/extra-%: pyproject.toml | $(VENV)/bin/pip
	@$(VENV)/bin/python packaging/requirements.py $* >$@.txt
	$(PIP) --requirement $@.txt
	@touch $@
