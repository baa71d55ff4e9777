PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
ACCELERATORS ?= .venv-accelerators
CUDA ?= cuda
ARM64 ?= .venv-arm64
CONSTRAINTS ?= --constraint constraints.txt
WEB_RUNTIME := examples/browser/node_modules/onnxruntime-web
# Runs a command without a network, where the system allows that.
OFFLINE = $(shell unshare --net --map-root-user true 2>/dev/null && echo unshare --net --map-root-user)
# The suites run a sample of their exhaustive tests. `make thorough` runs the rest, and TESTS= runs both at once.
TESTS ?= not thorough
# Most installed modules are never imported, so each is compiled when it first is.
INSTALL := $(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable
PYTEST := pytest --numprocesses=2 -m '$(TESTS)'

.PHONY: demo test thorough lint benchmark accelerators sanitize arm64 cluster browser site docs wheel

demo: $(VENV)/.plain
	$(BIN)/harjax train --dataset=nmha/simulated --epochs=8 --workdir=runs/demo

test: $(VENV)/.for-tests
	$(BIN)/$(PYTEST) --dist=loadfile

# Every pair of features, and what the other suites' samples leave out.
thorough: $(VENV)/.installed
	$(BIN)/pytest --numprocesses=2 -m '' tests/harjax/honesty
	$(BIN)/pytest --numprocesses=2 -m thorough --ignore=tests/harjax/honesty
	$(MAKE) sanitize cluster accelerators TESTS=thorough

# Builds a wheel, and uses it outside this checkout: on the newest Python here, with the packages that pip chooses today.
wheel:
	tests/wheel/run $(WHEEL_PYTHON)

# Several processes, emulated buckets and a full disk, all on this machine.
cluster: $(VENV)/.installed
	$(BIN)/$(PYTEST) tests/cluster

# The example page and ONNX Runtime Web, in the system's Chromium.
browser: $(VENV)/.installed $(WEB_RUNTIME)
	$(BIN)/pytest --numprocesses=2 --dist=loadfile tests/browser

# The manual, as site/index.html. A broken link or anchor fails the build.
site: $(VENV)/.installed
	$(OFFLINE) $(BIN)/python -m zensical build --clean --strict

# Follows every example of the manual, the README and the docstrings, shrunk and on generated data.
docs: site
	$(OFFLINE) $(BIN)/pytest --numprocesses=2 tests/docs

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Compiles for GPUs and TPUs, and interprets the GPU kernels. It needs no chip, and 8 GB of disk.
accelerators: $(ACCELERATORS)/.installed
	TRITON_INTERPRET=1 $(ACCELERATORS)/bin/$(PYTEST) tests/accelerators/test_triton.py
	$(ACCELERATORS)/bin/$(PYTEST) tests/accelerators --ignore=tests/accelerators/test_triton.py

# Runs the C++ kernels' tests under the address and undefined-behaviour sanitisers.
sanitize: $(VENV)/.installed
	CXX=g++ CXXFLAGS="-fsanitize=address,undefined -fno-sanitize-recover=all -O1" ASAN_OPTIONS=detect_leaks=0 \
	LD_PRELOAD="$$(g++ -print-file-name=libasan.so) $$(g++ -print-file-name=libstdc++.so)" \
	$(BIN)/pytest --capture=sys -m '$(TESTS)' tests/harjax/kernels -k cpu_kernel

# Builds the portable C++ kernels for arm64, and runs their tests under Debian's qemu-user.
arm64: $(ARM64)/.installed
	$(OFFLINE) tests/arm64/python $(ARM64) -m pytest -o addopts= -m '$(TESTS)' tests/harjax/kernels -k portable

benchmark: $(VENV)/.installed
	$(INSTALL) '.[benchmark]'
	$(BIN)/python -m benchmarks.steps

$(VENV)/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "harjax needs Python 3.11 or newer. Name one: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv $(VENV)

# One environment grows as the targets need: harjax alone, then what the tests import, then every tool.
$(VENV)/.plain: pyproject.toml constraints.txt | $(VENV)/pyvenv.cfg
	$(INSTALL) .
	touch $@

$(VENV)/.for-tests: pyproject.toml constraints.txt | $(VENV)/pyvenv.cfg
	$(INSTALL) '.[test]'
	touch $@ $(VENV)/.plain

$(VENV)/.installed: pyproject.toml constraints.txt | $(VENV)/pyvenv.cfg
	$(INSTALL) '.[dev]'
	touch $@ $(VENV)/.for-tests $(VENV)/.plain

$(ACCELERATORS)/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(ACCELERATORS)
	$(ACCELERATORS)/bin/pip install --quiet $(CONSTRAINTS) --editable '.[$(CUDA)]' chex pytest pytest-xdist
	$(ACCELERATORS)/bin/pip install --quiet $(CONSTRAINTS) --editable '.[tpu]' \
	|| echo "libtpu cannot be installed here, so the tests that compile for a TPU will skip."
	touch $@

$(ARM64)/.installed: constraints.txt tests/arm64/install.sh | $(VENV)/.installed
	rm -rf $(ARM64)
	tests/arm64/install.sh $(ARM64) $(BIN)/pip
	touch $@

$(WEB_RUNTIME):
	npm install --prefix examples/browser --no-save --ignore-scripts --no-audit --no-fund onnxruntime-web@1.31.1
