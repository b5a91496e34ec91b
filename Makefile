# Each target sets up what it needs, and rebuilds only what changed.
PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)
CPP_FILES := $(shell find cpp tests/cpp bench/cpp -name '*.[ch]pp')
TOOLS := scikit-build-core pybind11 'cmeel-eigen<4' cmake ninja build ruff mypy \
         'clang-format~=23.1' 'clang-tidy~=23.1'
CMAKE := cmake -G Ninja -DROWSPAN_WERROR=ON

.PHONY: test test-cpp test-python examples install lint format portability packages bench \
        check drop-in cross-tools aarch64 libcxx threads clang-module avx2 oldest

# One long compile leaves a core free for the examples.
test: test-python
	$(MAKE) -j 2 test-cpp examples

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q $(TOOLS)
	touch $@

install: .venv/ready
	$(BIN)/pip install -q --no-build-isolation -Cbuild-dir=build/python \
	    -Ccmake.define.ROWSPAN_WERROR=ON -e '.[test]'

# Everything runs on the best instruction set; the numerical tests run on the others too.
NUMERICAL := $(patsubst %,tests/python/test_%.py,svd components streaming selection sketch kmeans \
               many_clusters flats starts coreset)
QUIET := OPENBLAS_NUM_THREADS=1 OMP_WAIT_POLICY=passive
SITE = $(wildcard $(CURDIR)/.venv/lib/*/site-packages)
test-python: install
	$(QUIET) $(BIN)/pytest -q -n 2 --dist loadgroup
	for isa in $$($(BIN)/python -c 'from rowspan._native import USABLE; print(*USABLE[:-1])'); do \
	    ROWSPAN_ISA=$$isa $(QUIET) $(BIN)/pytest -q -n 2 $(NUMERICAL) || exit 1; done

# For everyday use.
QUICK := $(patsubst %,tests/python/test_%.py,svd streaming kmeans flats ptas results files text \
           standardising)
check: install
	$(BIN)/ruff check .
	$(QUIET) $(BIN)/pytest -q -n 2 $(QUICK)

DROP_IN := $(addprefix sklearn.decomposition.tests.test_,pca truncated_svd incremental_pca) \
           sklearn.cluster.tests.test_k_means scipy.sparse.linalg._eigen.tests.test_svds
drop-in: install
	PYTHONPATH=tests/drop_in $(QUIET) $(BIN)/pytest -q -n 2 -p swap -o filterwarnings= \
	    --pyargs $(DROP_IN)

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
define cpp_tests_with
	$(CMAKE) -S . -B build/$(1) -DROWSPAN_TESTS=ON -DROWSPAN_SANITIZE=OFF \
	    -DCMAKE_PREFIX_PATH=$(EIGEN) $(2)
	cmake --build build/$(1) -j 2
	ctest --test-dir build/$(1) --output-on-failure
endef

# Built apart from the usual one, and put first on the path.
define numerical_tests_with
	$(2) pip install -q --no-build-isolation --no-deps --upgrade --target build/$(1)/site \
	    -Cbuild-dir=build/$(1)/tree -Ccmake.define.ROWSPAN_WERROR=ON \
	    -Ccmake.define.ROWSPAN_ISAS=$(3) .
	PYTHONPATH=$(CURDIR)/build/$(1)/site:$(SITE) ROWSPAN_ISA=$(3) $(QUIET) \
	    python -S -m pytest -q $(NUMERICAL)
endef

portability: aarch64 libcxx threads clang-module avx2

cross-tools: install
	.ci/system-packages g++-aarch64-linux-gnu qemu-user clang libc++-dev libc++abi-dev libomp-dev

aarch64: cross-tools
	$(call cpp_tests_with,aarch64,--toolchain cmake/aarch64.cmake)

libcxx: cross-tools
	$(call cpp_tests_with,libcxx,-DCMAKE_CXX_COMPILER=clang++ -DCMAKE_CXX_FLAGS=-stdlib=libc++ \
	    -DROWSPAN_OPENMP=OFF)

# ThreadSanitizer cannot see into OpenMP's runtime, so this is built without it.
threads: .venv/ready
	$(CMAKE) -S . -B build/threads -DROWSPAN_TESTS=ON -DROWSPAN_OPENMP=OFF \
	    -DROWSPAN_SANITIZERS=thread -DCMAKE_PREFIX_PATH=$(EIGEN)
	cmake --build build/threads -j 2
	setarch -R ctest --test-dir build/threads --output-on-failure

clang-module: cross-tools
	$(call numerical_tests_with,clang-module,CXX=clang++,baseline)

avx2: install
	$(call numerical_tests_with,avx2,,avx2)

# The readers, on the least version of each optional dependency.
OLDEST := pyarrow==17.0.0 h5py==3.11.0 zarr==2.18.0 'numcodecs<0.16' openpyxl==3.1.0 matplotlib==3.8.4 \
          dask==2024.8.0 distributed==2024.8.0 dask-expr==1.1.10 anndata==0.11.4 xarray==2024.7.0
READERS := $(patsubst %,tests/python/test_%.py,text files awkward_files guesses embeddings cli)
oldest: install
	$(BIN)/pip install -q --no-deps --upgrade --target build/oldest $(OLDEST) asciitree fasteners \
	    deprecated wrapt
	PYTHONPATH=$(CURDIR)/build/oldest $(QUIET) $(BIN)/pytest -q -n 2 -p no:zarr -W ignore::DeprecationWarning $(READERS)

packages: .venv/ready
	.ci/packages

bench: install
	$(BIN)/pip install -q dppy dask-ml scikit-learn-intelex superkmeans rabitqlib scranpy \
	    huggingface_hub safetensors onnxruntime 'tokenizers<1'
	CMAKE_PREFIX_PATH=$(EIGEN) $(BIN)/python bench/python/run.py $(JOBS) $(if $(DATA),--data $(DATA))
