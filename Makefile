PYTHON ?= python3
# Pinned, since an open range can resolve to a CUDA build of several GB where a CPU one is on offer.
TORCH ?= torch==2.13.0
BIN := .venv/bin

.PHONY: env demo test lint bench experiments clean

env: .venv/.installed

# The Python code is imported from the checkout, so only these files call for a new build.
.venv/.installed: setup.py setup.cfg CMakeLists.txt package.xml $(wildcard msg/* cmake/*)
	@for tool in "$${CC:-cc}" "$${CXX:-c++}"; do command -v $$tool >/dev/null || \
	  { echo "The messages need the compiler '$$tool': apt install build-essential"; exit 1; }; done
	@$(PYTHON) -c "import os, sys, sysconfig; \
	  os.path.exists(sysconfig.get_path('include') + '/Python.h') or \
	  sys.exit('The messages need Python.h: apt install python3-dev')"
	$(PYTHON) -m venv .venv
	touch .venv/COLCON_IGNORE
	TRAJ_AGG_EDITABLE=ON $(BIN)/pip install "$(TORCH)" ".[ros,learned,formats,cluster,dev]"
	rm -rf _skbuild *.egg-info
	touch $@

demo: env
	$(BIN)/traj-agg demo

lint: env
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test: lint
	$(BIN)/pytest

bench: env
	$(BIN)/python -m benchmarks

experiments: env
	$(BIN)/python -m benchmarks.study

clean:
	rm -rf .venv _skbuild out *.egg-info
