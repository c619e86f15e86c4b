# Every target installs what it needs into .venv first.
PYTHON ?= $(shell cat .python-version)
VENV ?= .venv
BIN := $(VENV)/bin
UV := .tools/bin/uv
# A command to run YARP under, such as one that hides every network but loopback.
WRAP ?=
PYTEST = $(WRAP) $(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder
# The estimator's core, the safety rules, the surface, and one node on real ports.
QUICK_TESTS := tests/live/test_status.py tests/sensing/test_health.py tests/contacts \
	tests/estimation/test_dynamics.py tests/estimation/test_offsets.py \
	tests/safety/test_disguised_faults.py tests/safety/test_hand_over.py \
	tests/safety/test_part_of_a_robot.py tests/settings tests/wire \
	tests/test_release.py tests/test_surface.py
# conda-forge's YARP, as labs run it, and the live tests that touch the wire.
CONDA_ENV := .venv-conda
WIRE_TESTS := tests/live/test_lab_network.py tests/live/test_sockets.py tests/live/test_boards.py \
	tests/live/test_board_client.py tests/live/test_yarp_devices.py tests/live/test_status.py

.PHONY: demo view test test-conda install-conda quick lint docs bench check-installs install install-launch clean

demo: install
	$(WRAP) $(BIN)/wbd-node demo $(ARGS)

view: install
	$(WRAP) $(BIN)/wbd-node demo --view $(ARGS)

test: install
	$(BIN)/python -m compileall -q wbd_node
	$(PYTEST) $(ARGS)

# One at a time: side by side, two tests with boards of one name have disturbed each other.
test-conda: install-conda
	PATH="$(abspath $(CONDA_ENV))/bin:$$PATH" YARP_DATA_DIRS="$(abspath $(CONDA_ENV))/share/yarp" \
	WBD_NO_SKIPS=1 WBD_YARP_DEVICES=1 $(PYTEST:$(BIN)/%=$(CONDA_ENV)/bin/%) --numprocesses 0 $(WIRE_TESTS) $(ARGS)

quick: install
	$(PYTEST) $(QUICK_TESTS) $(ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Into site/. A broken link or anchor is an error.
docs: install
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

check-installs: install
	.ci/check-installs $(abspath $(UV) $(BIN)/python) $(WRAP)

bench: install
	$(WRAP) $(BIN)/python -m benchmarks $(ARGS)

install: $(VENV)/.installed

install-conda: $(CONDA_ENV)/.installed

install-launch:
	mkdir -p "$${YARP_DATA_HOME:-$$HOME/.local/share/yarp}"
	cp -r launch/applications launch/modules "$${YARP_DATA_HOME:-$$HOME/.local/share/yarp}"

clean:
	rm -rf .venv* .tools site .mypy_cache .pytest_cache .ruff_cache .hypothesis .import_linter_cache

# Prefer an interpreter that is here already; uv fetches one otherwise.
$(VENV)/.installed: pyproject.toml constraints.txt | $(UV)
	found=$$(ls -d "$${PYENV_ROOT:-$$HOME/.pyenv}"/versions/$(PYTHON).*/bin/python 2>/dev/null | tail -n 1); \
	test -x $(BIN)/python || $(UV) venv --python "$${found:-$(PYTHON)}" $(VENV)
	$(UV) pip install --python $(BIN)/python --compile-bytecode --constraint constraints.txt --editable ".[dev]"
	touch $@

$(CONDA_ENV)/.installed: pyproject.toml constraints.txt | $(UV) $(CONDA_ENV)/.created
	$(UV) pip install --quiet --python $(CONDA_ENV)/bin/python --compile-bytecode --constraint constraints.txt \
	  --editable . pytest pytest-xdist hypothesis
	touch $@

$(CONDA_ENV)/.created:
	@command -v micromamba >/dev/null || { echo "This needs micromamba on PATH" >&2; exit 1; }
	rm -rf $(CONDA_ENV)
	micromamba create --yes --quiet --prefix "$(abspath $(CONDA_ENV))" --override-channels --channel conda-forge \
	  python=3.13 yarp-python=3.12
	touch $@

# Run from / because pyenv refuses to start in a folder that names a Python it lacks.
$(UV):
	mkdir -p .tools/bin
	if (cd / && uv --version) >/dev/null 2>&1; then ln -sf "$$(cd / && { pyenv which uv || command -v uv; } 2>/dev/null)" $@; \
	else cd / && { python3 -m pip install --quiet --upgrade --target "$(CURDIR)/.tools" uv \
	  || { python3 -m venv "$(CURDIR)/.tools" && "$(CURDIR)/.tools/bin/pip" install --quiet uv; } \
	  || { echo "Install uv or pip first, for example: apt install python3-pip" >&2; exit 1; }; }; fi
