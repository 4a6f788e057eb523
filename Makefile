# Each target makes .venv and installs what it needs there.
PYTHON ?= python3
BIN := .venv/bin
# Modules are compiled when first used. With this set, each of the tests' daemons would do it again.
unexport PYTHONDONTWRITEBYTECODE
# The build tools live in .venv too, so that a second extra doesn't compile the kernel again.
INSTALL := $(BIN)/pip install --quiet --no-compile --no-build-isolation \
	--config-settings=build-dir=.venv/build --editable
# Many tests wait for a server, so even two cores can keep three going.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses=3 --dist=worksteal
# These ask for notebook tools and an old NumPy, and run without them.
PEERS_test := pybats
PEERS_bench := pybats particles
BENCHMARKS := speed kernel released engine series beyond files history daemon fleet cluster
COMPILED := pyproject.toml CMakeLists.txt $(wildcard streamkf/*/*/*.[ch]pp)
SANITIZERS := -O1 -g1 -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all
BUILD_TOOLS := import tomllib; \
	print(*tomllib.load(open("pyproject.toml", "rb"))["build-system"]["requires"], sep="\n")
CAN_BUILD := import ensurepip, os, shutil, sys, sysconfig; \
	assert sys.version_info >= (3, 11) and shutil.which(os.environ.get("CXX", "c++").split()[0]); \
	os.stat(sysconfig.get_path("include") + "/Python.h")

.PHONY: help demo test test-programs test-upgrade programs lint bench quality fuzz sanitize soak
.PHONY: wheels clean

help:
	@echo "make demo    watch simulated sensors go through their filters"
	@echo "make test    run the tests"
	@echo "make test-programs  run the slow ones: installing, Home Assistant, RabbitMQ and ntfy"
	@echo "make test-upgrade   upgrade a daemon and a cluster from the first release"
	@echo "make lint    run ruff, mypy and import-linter"
	@echo "make bench   time streamkf beside its peers. ONLY=speed picks one file of benchmarks/"
	@echo "make quality measure the estimates and alerts against their targets"
	@echo "make fuzz    fuzz the parsers and the readers of saved state. ONLY=file picks one"
	@echo "make sanitize run the kernel's tests under ASan and UBSan"
	@echo "make soak    send a daemon 100 million readings, and watch its memory and disk"
	@echo "make wheels  build manylinux wheels for x86-64 and aarch64 in dist/, and run each one"
	@echo "make clean   remove .venv"

demo: .venv/has-demo
	@$(BIN)/streamkf demo $(ARGS)

test: .venv/has-test
	$(PYTEST) --ignore=tests/programs --ignore=tests/upgrade $(ARGS)

test-programs: .venv/has-test programs
	$(PYTEST) tests/programs $(ARGS)

# In one process, since its tests share their runs. Home Assistant joins in if it is installed.
test-upgrade: .venv/has-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -s tests/upgrade $(ARGS)

programs: .venv/programs/has-servers
	.ci/home-assistant .venv/programs/home-assistant

lint: .venv/has-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

bench: .venv/has-bench
	@status=0; for name in $(or $(ONLY),$(BENCHMARKS)); do \
		echo "== $$name"; $(BIN)/python benchmarks/$$name.py || status=1; done; exit $$status

quality: .venv/has-bench
	$(BIN)/python benchmarks/quality.py

fuzz: .venv/has-fuzz
	OPENBLAS_NUM_THREADS=1 $(BIN)/python tests/fuzz/run.py $(ONLY) $(ARGS)

# Python is not built with the sanitizers, so their library is loaded first, and its own leaks pass.
sanitize: .venv/tools
	$(PYTHON) -m venv .venv/sanitize
	.venv/sanitize/bin/pip install --quiet --editable ".[test]" \
		--config-settings=build-dir=.venv/sanitize/build \
		--config-settings=cmake.build-type=None \
		--config-settings=cmake.define.CMAKE_CXX_FLAGS="$(SANITIZERS)"
	ASAN_OPTIONS=detect_leaks=0 \
		LD_PRELOAD="$$(c++ -print-file-name=libasan.so) $$(c++ -print-file-name=libstdc++.so)" \
		.venv/sanitize/bin/pytest --numprocesses=auto --capture=sys \
		tests/kernel tests/library tests/analysis tests/engine $(ARGS)

soak: .venv/has-test
	$(BIN)/python benchmarks/soak.py $(ARGS)

wheels:
	.ci/wheels .venv/wheels $(ARGS)

clean:
	rm -rf .venv

# The demo needs only one instruction set, but must not take the others from tests that share .venv.
.venv/has-demo: export STREAMKF_INSTRUCTION_SETS ?= \
	$(if $(wildcard .venv/has-test .venv/has-bench),runnable,widest)

.venv/has-%: .venv/tools $(COMPILED)
	@echo "Installing streamkf[$*] in .venv. The first time, compiling takes about a minute."
	@$(INSTALL) ".[$*]"
	@$(if $(PEERS_$*),$(BIN)/pip install --quiet --no-deps $(PEERS_$*))
	@touch $@

.venv/programs/has-servers:
	@command -v micromamba >/dev/null || { echo "This needs micromamba on the PATH."; exit 1; }
	@mkdir -p $(@D)
	micromamba create --yes --quiet --prefix "$(CURDIR)/$(@D)/servers" \
		--override-channels --channel conda-forge ntfy rabbitmq-server
	@touch $@

.venv/tools: pyproject.toml
	@$(PYTHON) -c '$(CAN_BUILD)' 2>/dev/null || { \
		echo "streamkf needs Python 3.11 or later, with venv and its headers, and a C++ compiler."; \
		echo "On Debian: sudo apt-get install python3-venv python3-dev g++"; exit 1; }
	@$(PYTHON) -m venv .venv
	@$(BIN)/python -c '$(BUILD_TOOLS)' > $@.txt
	@$(BIN)/pip install --quiet --no-compile --requirement $@.txt cmake ninja
	@touch $@
