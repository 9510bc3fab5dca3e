PYTHON ?= python3
# Pinned, since an open range can resolve to a CUDA build of several GB where a CPU one is on offer.
TORCH ?= torch==2.13.0
# pyenv answers to this name only when it is told the version.
PYTHON_3_10 ?= PYENV_VERSION=3.10 python3.10
OLDEST_TESTS ?= test/core/test_any_input.py test/test_libraries.py
# One more than the cores of a small machine, since the node tests spend much of their time waiting.
WORKERS ?= 3

BIN := .venv/bin
OLDEST := .venv/oldest
STEP := $(PYTHON) tools/step.py .venv/install.log
PIP := TRAJ_AGG_EDITABLE=ON $(BIN)/pip install --no-compile
# A file's tests share fixtures, so they stay on one worker. test/conftest.py orders the files.
PYTEST := $(BIN)/pytest -n $(WORKERS) --dist loadfile --no-loadscope-reorder
# pip compiles nothing, so imports must cache their bytecode, or each process starts seconds later.
unexport PYTHONDONTWRITEBYTECODE
# The Python code is imported from the checkout, so only these files call for a new build.
BUILD := setup.py setup.cfg CMakeLists.txt package.xml $(wildcard msg/* cmake/* include/*/*)

.PHONY: env demo lint kernels check test test-oldest test-oldest-if-possible bench experiments drive clean

env: .venv/.installed

.venv/COLCON_IGNORE:
	@for tool in "$${CC:-cc}" "$${CXX:-c++}"; do command -v $$tool >/dev/null || \
	  { echo "The messages need the compiler '$$tool': apt install build-essential"; exit 1; }; done
	@$(PYTHON) -c "import os, sys, sysconfig; \
	  os.path.exists(sysconfig.get_path('include') + '/Python.h') or \
	  sys.exit('The messages need Python.h: apt install python3-dev')"
	@echo "Making .venv"
	@$(PYTHON) -m venv .venv
	@touch $@

.venv/.installed: $(BUILD) | .venv/COLCON_IGNORE
	@$(STEP) "Installing the package, its extras and the test tools" \
	  env $(PIP) "$(TORCH)" ".[ros,learned,formats,cluster,drive,dev]"
	@rm -rf _skbuild *.egg-info
	@touch $@ .venv/.demo

# Only what the demo needs. It takes torch only where pip has a CPU build on offer.
.venv/.demo: $(BUILD) | .venv/COLCON_IGNORE
	@$(STEP) "Installing ROS 2 and building the messages" env $(PIP) ".[ros]"
	@rm -rf _skbuild *.egg-info
	@if $(BIN)/pip index versions torch 2>/dev/null | grep -qF "$(TORCH:torch==%=%)+cpu"; then \
	  $(STEP) "Installing torch for the CPU" env $(PIP) "$(TORCH)+cpu" safetensors; fi
	@touch $@

demo: .venv/.demo
	@$(BIN)/traj-agg demo

lint: env
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Once, for every worker and node: otherwise all would wait for the one that compiles.
kernels: env
	$(BIN)/traj-agg compile

check: env
	@$(MAKE) --no-print-directory -j2 lint kernels
	$(PYTEST) -m "not process"

test: env
	@$(MAKE) --no-print-directory -j3 lint kernels test-oldest-if-possible
	$(PYTEST)

test-oldest-if-possible:
	@if $(PYTHON_3_10) -c "" 2>/dev/null; then $(MAKE) --no-print-directory test-oldest; \
	else echo "Skipped the tests on the oldest libraries, which need Python 3.10"; fi

$(OLDEST)/.installed: tools/oldest.txt | .venv/COLCON_IGNORE
	@$(PYTHON_3_10) -m venv --clear $(OLDEST)
	@$(STEP) "Installing the oldest libraries" $(OLDEST)/bin/pip install --no-compile -r $<
	@touch $@

# A quick choice of tests. OLDEST_TESTS=test runs all that need neither ROS nor torch.
test-oldest: $(OLDEST)/.installed
	PYTHONPATH=$(CURDIR) $(OLDEST)/bin/pytest -q $(OLDEST_TESTS)

bench: env
	$(BIN)/python -m benchmarks

experiments: env
	$(BIN)/python -m benchmarks.study

# DRIVE=--full makes the long run. Either goes on from where it was stopped.
drive: env
	$(BIN)/python -m benchmarks.drive $(DRIVE)

clean:
	rm -rf .venv _skbuild out *.egg-info
