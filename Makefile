# Each target makes its own environment in .venv. Pass flags as in: make demo ARGS="--beam neon"
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test kernels check docs site javascript clean

demo: .venv/installed
	$(BIN)/beamtrack demo $(ARGS)

# The tests run one process per core, so further threads in numpy would only slow them down.
test: kernels
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4 $(ARGS)

# Compile the kernels once beforehand, or each process of the tests would, and might time out.
kernels: .venv/installed-dev
	$(BIN)/python -c "from estimators.registry import LIVE_METHODS; \
		from streamer.service.kernels import warm_up; warm_up(LIVE_METHODS)"

check: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32
	$(BIN)/lint-imports

docs: .venv/installed-dev
	$(BIN)/python docs/tools/reference.py
	$(MAKE) site

# Afresh each time, since Sphinx does not repeat its warnings on pages that have not changed.
site: .venv/installed-dev
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env docs build/site

# The reference reader of recordings, without which one test skips.
javascript:
	npm install --prefix build/javascript --no-save --no-package-lock --ignore-scripts --no-audit \
		--no-fund @mcap/core@2 @mcap/support@1

clean:
	rm -rf .venv build/javascript build/site

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
	"beamtrack needs Python 3.11 or later: name one, as in make demo PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	@echo "Installing beamtrack and its dependencies into .venv, which takes a minute or so"
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[dev]"
	touch .venv/installed $@
