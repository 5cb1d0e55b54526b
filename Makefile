PYTHON ?= python3
PYTHON312 ?= python3.12
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
MEASURE := env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python
WITH_TESTS := PYTHONPATH=tests$${PYTHONPATH:+:$$PYTHONPATH} $(BIN)/python
AVX2 := TWINRUN_CPU_NAME=haswell TWINRUN_CPU_FEATURES=+avx2,+fma XLA_FLAGS=--xla_cpu_max_isa=AVX2
EMULATED ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/twinrun-platforms

.PHONY: build/x86-64.npz run serve test test-all lint docs vendor test-firefox test-avx2 test-arm test-apple test-windows test-slurm test-namespaces test-lowest calibrate benchmark benchmark-methods benchmark-sizes benchmark-searches benchmark-estimates benchmark-live benchmark-fields benchmark-avx2 benchmark-scale benchmark-cores benchmark-cluster

run: .venv/runtime
	$(BIN)/twinrun run frank2018-fig3 -o frank2018-fig3.zarr --overwrite

serve: .venv/runtime
	$(BIN)/twinrun serve

test: .venv/dev
	$(BIN)/python -m compileall -q api client core service worker
	$(BIN)/pytest --numprocesses 3 --dist loadfile -m "not slow"

# With the kernels of tests/core optimised, as a user has them.
test-all: .venv/dev
	TWINRUN_CHECK_KERNELS=0 $(BIN)/pytest --numprocesses 2 --dist loadfile

# The page's main paths, with the firefox and geckodriver that are on the PATH.
test-firefox: .venv/dev
	$(PIP) -r tests/firefox/requirements.txt
	SE_OFFLINE=true $(BIN)/pytest tests/firefox/main_paths.py

test-avx2: .venv/dev
	$(AVX2) TWINRUN_CHECK_KERNELS=0 $(BIN)/pytest --numprocesses 2 --dist loadfile tests/core

# ARM Linux under qemu.
test-arm: build/x86-64.npz .venv/bin/uv
	sh tests/platforms/emulate.sh arm "$(EMULATED)/arm"
	"$(EMULATED)/arm/python" tests/platforms/trial.py compare $<

test-apple: .venv/dev
	TWINRUN_LANES=4 $(WITH_TESTS) tests/platforms/apple.py

# Windows under Wine, whose Python starts only if its standard streams are pipes or devices.
test-windows: SHELL := bash
test-windows: .SHELLFLAGS := -o pipefail -c
test-windows: build/x86-64.npz .venv/bin/uv
	sh tests/platforms/emulate.sh windows "$(EMULATED)/windows"
	"$(EMULATED)/windows/python" tests/platforms/trial.py compare $< </dev/null 2>&1 | cat
	"$(EMULATED)/windows/python" -m pytest -q tests/platforms </dev/null 2>&1 | cat

build/x86-64.npz: .venv/dev
	mkdir -p build
	$(WITH_TESTS) tests/platforms/trial.py record $@

test-slurm: .venv/runtime
	$(PIP) -r tests/slurm/requirements.txt
	$(WITH_TESTS) tests/slurm/check.py

# A tiled ensemble of 2 GB, on workers that share only an S3 store. It needs root.
test-namespaces: .venv/dev
	$(WITH_TESTS) tests/namespaces/check.py

# With each direct dependency at the lower bound that pyproject.toml states.
test-lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	.venv-lowest/bin/pip install --quiet --upgrade pip uv
	.venv-lowest/bin/uv pip install --quiet --python .venv-lowest --resolution lowest-direct --editable '.[s3]'
	.venv-lowest/bin/pip install --quiet --group dev
	.venv-lowest/bin/pytest --numprocesses 2 --dist loadfile

calibrate: .venv/runtime
	$(WITH_TESTS) -m calibration

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright --pythonpath $(BIN)/python
	$(BIN)/lint-imports

docs: .venv/dev
	$(BIN)/python docs/collect.py
	$(BIN)/zensical build --clean --strict
	@echo "The manual is in site/index.html. Its search needs a server: $(BIN)/zensical serve --dev-addr 127.0.0.1:8001"

# The editor's libraries as one file. It is committed, so that installing twinrun needs no Node.js.
vendor:
	cd api/vendor && npm ci --no-audit --no-fund && node build.js && rm -r node_modules

benchmark: .venv/peers .venv-dapper/ready
	$(MEASURE) benchmarks/ratios.py
	$(MEASURE) benchmarks/waiting.py

benchmark-methods: .venv/peers .venv-dapper/ready
	$(MEASURE) benchmarks/methods.py
	$(MEASURE) benchmarks/speed.py

benchmark-sizes: .venv/peers
	$(MEASURE) benchmarks/sizes.py
	$(MEASURE) benchmarks/lorenz63.py

benchmark-searches: .venv/peers
	$(MEASURE) benchmarks/searches.py

benchmark-live: .venv/peers
	$(MEASURE) benchmarks/live.py
	$(MEASURE) benchmarks/checkpoints.py
	$(MEASURE) benchmarks/field_stores.py
	$(MEASURE) benchmarks/records.py

benchmark-fields: .venv/runtime
	$(MEASURE) benchmarks/field_sizes.py

benchmark-avx2: .venv/peers
	$(AVX2) $(MEASURE) benchmarks/speed.py filters

benchmark-estimates: .venv/runtime
	$(MEASURE) benchmarks/estimates.py

benchmark-scale: .venv/runtime
	$(MEASURE) benchmarks/scale.py

benchmark-cores: .venv/runtime
	$(MEASURE) benchmarks/many_cores.py

benchmark-cluster: .venv/runtime
	$(MEASURE) benchmarks/cluster.py

.venv/runtime: requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "twinrun needs Python 3.11 or later; try make PYTHON=python3.12")'
	@echo "Installing into .venv; the first time takes a minute or two."
	$(PYTHON) -m venv .venv
	$(PIP) -r requirements.txt
	$(PIP) --no-deps --editable .
	touch $@

.venv/dev: .venv/runtime requirements-dev.txt
	$(PIP) -r requirements-dev.txt
	touch $@

.venv/bin/uv: | .venv/runtime
	$(PIP) uv==0.13.15

.venv/peers: .venv/runtime benchmarks/requirements.txt
	$(PIP) -r benchmarks/requirements.txt
	touch $@

# DAPPER needs Python 3.12. Without one, the benchmark says that it leaves DAPPER out.
.venv-dapper/ready: benchmarks/requirements-dapper.txt
	if $(PYTHON312) -m venv .venv-dapper; then .venv-dapper/bin/pip install --quiet -r $< && touch $@; fi
