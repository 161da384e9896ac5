PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest -q --numprocesses 2 --dist loadfile
# These run the code that users get. The other tests mostly wait for the compiler, so it does less.
NUMERICAL := tests/geometry tests/learners tests/regret
NATIVE := oapca_jax/geometry/native
KERNEL := $(wildcard $(NATIVE)/*.h $(NATIVE)/*.cc)
BUILT_FROM := pyproject.toml $(NATIVE)/CMakeLists.txt $(KERNEL)
TIDY := $(BIN)/clang-tidy --quiet --extra-arg=-std=c++17 --extra-arg=-Wall --extra-arg=-Wextra
SANITISED := .venv/sanitised

.PHONY: demo docs test-site test lint-python lint-kernel test-long test-sanitised mutants figures bench

demo: .venv/core
	$(BIN)/oapca compare toy --out oapca-out/toy
	@echo
	@$(BIN)/oapca compare yale-b --eta 5 --alpha 1e-4 --out oapca-out/yale-b \
		|| echo "The faces were skipped. The line above says how to get them."

test: .venv/test
	$(MAKE) --no-print-directory --jobs 2 lint-python lint-kernel
	$(PYTEST) -m 'not long' $(NUMERICAL)
	JAX_DISABLE_MOST_OPTIMIZATIONS=1 $(PYTEST) -m 'not long' tests $(addprefix --ignore=,$(NUMERICAL))

lint-python: .venv/test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

lint-kernel: .venv/test
	$(BIN)/clang-format --dry-run --Werror $(KERNEL)
	$(TIDY) $(NATIVE)/kernel.cc -- -DOAPCA_SET=plain -DOAPCA_BYTES=16
	$(TIDY) $(NATIVE)/handler.cc -- -isystem $(wildcard .venv/lib/*/site-packages/jaxlib/include)

test-long: test-sanitised
	$(PYTEST) --dist worksteal -m long tests
	JAX_DISABLE_MOST_OPTIMIZATIONS=1 $(PYTEST) oapca_jax
	OAPCA_NATIVE=0 $(PYTEST) -m 'not long' $(NUMERICAL)

# Python was built without the address sanitiser, so its runtime must be loaded first.
test-sanitised: .venv/test
	$(BIN)/cmake -S $(NATIVE) -B $(SANITISED) -DOAPCA_SANITISE=ON -DPython_EXECUTABLE=$(abspath $(BIN)/python)
	$(BIN)/cmake --build $(SANITISED) --parallel 2
	LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
		ASAN_OPTIONS=detect_leaks=0 OAPCA_KERNEL=$(abspath $(SANITISED))/liboapca_round.so \
		$(PYTEST) --dist worksteal --capture=sys tests/native/test_lanes.py tests/native/test_calls.py

# The build runs each script in examples/, and fails if one does.
docs: .venv/docs
	rm -rf site
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --doctree-dir docs/_output/trees docs site
	@echo "Open site/index.html"

test-site: .venv/test docs
	$(BIN)/pytest -q docs/_tests

mutants: .venv/test
	$(BIN)/python -m experiments.mutants

figures: .venv/bench
	for script in toy faces regret maps peers contest monitoring; do $(BIN)/python -m experiments.$$script || exit; done
	mkdir -p oapca-out && cd oapca-out && ../$(BIN)/oapca sample && ../$(BIN)/oapca monitor sensors.csv --train 600 --out .
	cp oapca-out/monitor.png docs/guides/

bench: .venv/bench
	$(BIN)/python -m experiments.benchmark
	$(BIN)/python -m experiments.release
	$(BIN)/python -m experiments.scaling
	$(BIN)/python -m experiments.studies
	$(BIN)/python -m experiments.gradients
	$(BIN)/python -m experiments.certificates
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python -m experiments.incremental

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core: $(BUILT_FROM) | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/test .venv/bench: .venv/%: $(BUILT_FROM) | $(BIN)/python
	OAPCA_STRICT=1 $(BIN)/pip install --quiet --no-compile --editable '.[$*]'
	touch $@ .venv/core

# Installing '.[docs]' would compile the kernel again, so only the extra's packages are named.
.venv/docs: .venv/core
	$(BIN)/python -c 'import tomllib; project = tomllib.load(open("pyproject.toml", "rb"))["project"]; print(*project["optional-dependencies"]["docs"], sep="\n")' > $@.txt
	$(BIN)/pip install --quiet --no-compile --requirement $@.txt
	touch $@
