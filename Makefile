# Each target sets up what it needs. `make PYTHON=python3.12 test` picks the interpreter of a new .venv.
PYTHON ?= python3
BIN := .venv/bin
PIP := -m pip install --quiet --disable-pip-version-check
PYTEST := -m pytest --numprocesses auto
PLUGINS := $(wildcard plugins/*/)

.PHONY: demo test lint format docs test-plugins test-oldest clean

demo: .venv/has-core
	$(BIN)/lincon solve hs119

test: .venv/has-test
	$(BIN)/python $(PYTEST)

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: .venv/has-dev
	$(BIN)/ruff check --select I --fix .
	$(BIN)/ruff format .

docs: .venv/has-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

# Installs lincon and the example plugins from wheels, as a user would, apart from .venv.
test-plugins:
	$(PYTHON) -m venv --clear build/venv-plugins
	build/venv-plugins/bin/python $(PIP) . $(addprefix ./,$(PLUGINS)) pytest
	build/venv-plugins/bin/python -m pytest $(PLUGINS)

# Pins each dependency to its lower limit in pyproject.toml. Those versions need Python 3.11 or 3.12.
test-oldest:
	$(PYTHON) -m venv --clear build/venv-oldest
	$(PYTHON) -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" \
		| sed 's/>=/==/' > build/oldest.txt
	build/venv-oldest/bin/python $(PIP) --constraint build/oldest.txt --editable ".[test]"
	build/venv-oldest/bin/python $(PYTEST)

clean:
	rm -rf .venv build dist site

.venv/has-core: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python $(PIP) --editable .
	touch $@

.venv/has-%: .venv/has-core
	$(BIN)/python $(PIP) --editable ".[$*]"
	touch $@
