# Each target sets up what it needs, and rebuilds only what changed.
PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)
CPP_FILES := $(shell find cpp tests/cpp tests/installed bench/cpp -name '*.[ch]pp')
TOOLS := scikit-build-core pybind11 'cmeel-eigen<4' cmake ninja build ruff mypy \
         'clang-format~=23.1' 'clang-tidy~=23.1'
SITE_TOOLS := sphinx myst-parser furo sphinx-gallery breathe
CMAKE := cmake -G Ninja -DROWSPAN_WERROR=ON

.PHONY: test test-cpp test-python examples install lint format portability packages bench \
        check drop-in cross-tools aarch64 libcxx threads clang-module no-openmp mingw wine-python \
        macos workflows avx2 oldest gcc11 avx512 dotprod torch docs

test: test-python test-cpp examples

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q $(TOOLS)
	touch $@

install: .venv/ready
	$(BIN)/pip install -q --no-build-isolation -Cbuild-dir=build/python \
	    -Ccmake.define.ROWSPAN_WERROR=ON -e '.[test]'

# For the test of tensors. PyTorch is large, so it is no part of the extra `test`.
torch: .venv/ready
	$(BIN)/pip install -q torch==2.13.0

# Everything runs on the best instruction set; the numerical tests run on the others too.
NUMERICAL := $(patsubst %,tests/python/test_%.py,svd components streaming selection sketch kmeans \
               many_clusters flats starts coreset)
QUIET := OPENBLAS_NUM_THREADS=1 OMP_WAIT_POLICY=passive
SITE = $(wildcard $(CURDIR)/.venv/lib/*/site-packages)
test-python: install
	$(QUIET) $(BIN)/pytest -q -n 2 --dist loadgroup
	for isa in $$($(BIN)/python -c 'from rowspan._runtime.native import USABLE; print(*USABLE[:-1])'); do \
	    ROWSPAN_ISA=$$isa $(QUIET) $(BIN)/pytest -q -n 2 $(NUMERICAL) || exit 1; done

# For everyday use.
QUICK := $(patsubst %,tests/python/test_%.py,svd streaming kmeans flats ptas results files text \
           standardising)
check: install
	$(BIN)/ruff check .
	$(QUIET) $(BIN)/pytest -q -n 2 $(QUICK)

DROP_IN := $(addprefix sklearn.decomposition.tests.test_,pca truncated_svd incremental_pca) \
           sklearn.cluster.tests.test_k_means sklearn.tests.test_kernel_approximation \
           scipy.sparse.linalg._eigen.tests.test_svds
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

# The examples, and tests of the compiled library, against an installed copy.
examples: .venv/ready
	$(CMAKE) -S . -B build/library -DROWSPAN_COMPILED=ON -DCMAKE_PREFIX_PATH=$(EIGEN)
	cmake --build build/library
	cmake --install build/library --prefix build/prefix > /dev/null
	cmake -G Ninja -S tests/installed -B build/installed -DCMAKE_CXX_FLAGS='-Wall -Wextra -Werror' \
	    -DCMAKE_PREFIX_PATH="$(CURDIR)/build/prefix;$(EIGEN)"
	cmake --build build/installed -j 2
	ctest --test-dir build/installed --output-on-failure

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python .ci/docstrings
	$(BIN)/clang-format --dry-run --Werror $(CPP_FILES)
	.ci/tidy $(EIGEN)/include/eigen3

# The site, in build/site. Sphinx writes among its sources, so it works on a copy of them.
docs: install
	$(BIN)/pip install -q $(SITE_TOOLS)
	.ci/system-packages doxygen
	rm -rf build/site build/site-source && mkdir -p build/site-source
	tar -c LICENSE third_party docs cpp/examples cpp/include/rowspan/api bench/cpp | tar -x -C build/site-source
	cp README.md build/site-source/index.md
	$(QUIET) $(BIN)/sphinx-build -q -W -c build/site-source/docs -d build/site-source/.doctrees \
	    build/site-source build/site

format: .venv/ready
	$(BIN)/ruff format .
	$(BIN)/clang-format -i $(CPP_FILES)

# Slow checks for a release.
portability: workflows gcc11 avx512 aarch64 dotprod libcxx threads mingw macos clang-module \
             no-openmp avx2 wine-python

cross-tools: install
	.ci/system-packages g++-aarch64-linux-gnu qemu-user clang libc++-dev libc++abi-dev libomp-dev \
	    g++-mingw-w64-x86-64-posix wine wine64 g++-11 bochs bochs-term bochsbios vgabios
	$(BIN)/pip install -q ziglang

build/actionlint:
	micromamba create -y -q -p $(CURDIR)/$@ -c conda-forge actionlint shellcheck

workflows: build/actionlint
	PATH=$(CURDIR)/build/actionlint/bin:$$PATH actionlint

define build_cpp_tests
	$(CMAKE) -S . -B build/$@ -DROWSPAN_TESTS=ON -DROWSPAN_SANITIZE=OFF \
	    -DEigen3_DIR=$(EIGEN)/share/eigen3/cmake $(1)
	cmake --build build/$@ -j 2
endef
RUN_CPP_TESTS = ctest --test-dir build/$@ --output-on-failure
export WINEPREFIX := $(CURDIR)/build/wine
export WINEDEBUG := -all

gcc11: cross-tools
	$(call build_cpp_tests,-DCMAKE_CXX_COMPILER=g++-11)
	$(RUN_CPP_TESTS)

# On emulated processors: Ice Lake has VNNI, and Skylake-X does not.
avx512: cross-tools
	$(call build_cpp_tests,-DROWSPAN_TEST_ISA=avx512 -DROWSPAN_BARE_TESTS=ON -DROWSPAN_OPENMP=OFF \
	    -DCMAKE_EXE_LINKER_FLAGS=-static)
	tests/portability/bochs/run corei7_icelake_u build/$@/tests/cpp/rowspan_tests
	tests/portability/bochs/run corei7_skylake_x build/$@/tests/cpp/rowspan_tests

dotprod: cross-tools
	$(call build_cpp_tests,--toolchain cmake/toolchains/aarch64.cmake -DROWSPAN_BARE_TESTS=ON \
	    -DCMAKE_CXX_FLAGS='-march=armv8.2-a+dotprod -Wno-psabi')
	$(RUN_CPP_TESTS)

aarch64: cross-tools
	$(call build_cpp_tests,--toolchain cmake/toolchains/aarch64.cmake)
	$(RUN_CPP_TESTS)

# As on macOS: Clang, libc++, no OpenMP, and threads with 512 KB of stack.
libcxx: cross-tools
	$(call build_cpp_tests,-DCMAKE_CXX_COMPILER=clang++ -DCMAKE_CXX_FLAGS=-stdlib=libc++ \
	    -DROWSPAN_OPENMP=OFF)
	ulimit -s 512 && build/$@/tests/cpp/rowspan_tests

# ThreadSanitizer cannot see into OpenMP's runtime, so this is built without it.
threads: .venv/ready
	$(call build_cpp_tests,-DROWSPAN_OPENMP=OFF -DROWSPAN_SANITIZE=ON -DROWSPAN_SANITIZERS=thread)
	setarch -R $(RUN_CPP_TESTS)

mingw: cross-tools
	$(call build_cpp_tests,--toolchain cmake/toolchains/mingw.cmake)
	$(RUN_CPP_TESTS)

macos: cross-tools
	$(call build_cpp_tests,--toolchain cmake/toolchains/macos.cmake -DROWSPAN_OPENMP=OFF)

# These modules are built apart from the usual one, and put first on the path.
define build_module
	pip install -q --no-build-isolation --no-deps --upgrade --target build/$@/site \
	    -Cbuild-dir=build/$@/tree -Ccmake.define.ROWSPAN_WERROR=ON $(1) .
endef
MODULE_PYTHON = PYTHONPATH=$(CURDIR)/build/$@/site:$(SITE) $(QUIET) python -S

clang-module: cross-tools
	$(call build_module,-Ccmake.define.CMAKE_CXX_COMPILER=clang++ -Ccmake.define.ROWSPAN_ISAS=baseline)
	$(MODULE_PYTHON) -m pytest -q $(NUMERICAL)

# `make test` covers AVX2 already, unless the processor has AVX-512.
avx2: install
ifneq ($(shell grep -sl avx512vl /proc/cpuinfo),)
	$(call build_module,-Ccmake.define.ROWSPAN_ISAS=avx2)
	$(MODULE_PYTHON) -m pytest -q $(NUMERICAL)
endif

# std::thread must give the bits that OpenMP gives.
no-openmp: install
	$(call build_module,-Ccmake.define.ROWSPAN_OPENMP=OFF -Ccmake.define.ROWSPAN_ISAS=best)
	$(MODULE_PYTHON) -m pytest -q tests/python/test_runtime.py
	$(QUIET) python tests/portability/digests.py > build/$@/expected
	$(MODULE_PYTHON) tests/portability/digests.py | diff build/$@/expected -

ON_WINE := $(patsubst %,tests/python/test_%.py,runtime files text awkward_files guesses embeddings \
             cli results svd kmeans streaming)
wine-python: cross-tools
	.ci/wine-python $(EIGEN) $(ON_WINE)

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
	$(BIN)/pip install -q dppy dask-ml scikit-learn-intelex superkmeans rabitqlib scranpy k-means-constrained \
	    huggingface_hub safetensors onnxruntime 'tokenizers<1' statsmodels
	$(BIN)/pip install -q --no-deps ppca-rs robpy skmatter fpsample
	CMAKE_PREFIX_PATH=$(EIGEN) $(BIN)/python bench/python/run.py $(JOBS) $(if $(DATA),--data $(DATA))
