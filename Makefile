# Each target sets up what it needs, and rebuilds only what changed.
PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)
CPP_FILES := $(shell find cpp tests/cpp bench/cpp -name '*.[ch]pp')
TOOLS := scikit-build-core pybind11 'cmeel-eigen<4' cmake ninja build ruff mypy \
         'clang-format~=23.1' 'clang-tidy~=23.1'
CMAKE := cmake -G Ninja -DROWSPAN_WERROR=ON

.PHONY: test test-cpp test-python examples install lint format portability packages bench

test: test-python test-cpp examples

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q $(TOOLS)
	touch $@

install: .venv/ready
	$(BIN)/pip install -q --no-build-isolation -Cbuild-dir=build/python \
	    -Ccmake.define.ROWSPAN_WERROR=ON -e '.[test]'

# Everything runs on the best instruction set; the numerical tests run on the others too.
NUMERICAL := $(patsubst %,tests/python/test_%.py,svd streaming selection sketch kmeans flats coreset)
test-python: install
	OPENBLAS_NUM_THREADS=1 OMP_WAIT_POLICY=passive $(BIN)/pytest -q -n 2 --dist loadgroup
	for isa in $$($(BIN)/python -c 'from rowspan._native import USABLE; print(*USABLE[:-1])'); do \
	    ROWSPAN_ISA=$$isa OPENBLAS_NUM_THREADS=1 OMP_WAIT_POLICY=passive \
	    $(BIN)/pytest -q -n 2 $(NUMERICAL) || exit 1; done

# Eigen comes from the virtual environment.
EIGEN = $(firstword $(wildcard $(CURDIR)/.venv/lib/*/site-packages/cmeel.prefix))
build/cpp/build.ninja: .venv/ready
	.ci/system-packages
	$(CMAKE) -S . -B build/cpp -DROWSPAN_TESTS=ON -DCMAKE_EXPORT_COMPILE_COMMANDS=ON \
	    -DCMAKE_PREFIX_PATH="$$(echo $(CURDIR)/.venv/lib/*/site-packages/cmeel.prefix)"

test-cpp: build/cpp/build.ninja
	cmake --build build/cpp -j 2
	ctest --test-dir build/cpp --output-on-failure

# Built against an installed copy.
examples: build/cpp/build.ninja
	cmake --install build/cpp --prefix build/prefix > /dev/null
	cmake -G Ninja -S cpp/examples -B build/examples -DCMAKE_CXX_FLAGS='-Wall -Wextra -Werror' \
	    -DCMAKE_PREFIX_PATH="$(CURDIR)/build/prefix;$(EIGEN)"
	cmake --build build/examples -j 2
	ctest --test-dir build/examples --output-on-failure

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/clang-format --dry-run --Werror $(CPP_FILES)
	.ci/tidy $(EIGEN)/include/eigen3

format: .venv/ready
	$(BIN)/ruff format .
	$(BIN)/clang-format -i $(CPP_FILES)

# Slow checks for a release.
portability: .venv/ready
	CXX=clang++ $(CMAKE) -S . -B build/clang -DROWSPAN_TESTS=ON -DROWSPAN_SANITIZE=OFF \
	    -DROWSPAN_OPENMP=OFF -DCMAKE_PREFIX_PATH=$(EIGEN)
	cmake --build build/clang -j 2
	ctest --test-dir build/clang --output-on-failure

packages: .venv/ready
	.ci/packages

bench: install
	$(BIN)/pip install -q faiss-cpu dppy dask-ml scikit-learn-intelex
	CMAKE_PREFIX_PATH=$(EIGEN) $(BIN)/python bench/python/run.py $(JOBS) $(if $(DATA),--data $(DATA))
