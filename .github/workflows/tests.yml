name: tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  linux:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: sudo apt-get update && sudo apt-get install -y doctest-dev doxygen
      - run: .ci/run

  others:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: macos-15, cxx: clang++ }
          - { os: windows-2022, cxx: g++ }  # MinGW-w64, which the runner has on its path
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    defaults:
      run:
        shell: bash
    env:
      CXX: ${{ matrix.cxx }}
      CMAKE_GENERATOR: Ninja
      OPENBLAS_NUM_THREADS: "1"
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: python -m pip install cmake ninja 'cmeel-eigen<4'
      - name: Python tests
        run: |
          python -m pip install '.[test]'
          python -m pytest -q -n 2 --dist loadgroup
      - name: C++ tests
        run: |
          site=$(python -c 'import sysconfig; print(sysconfig.get_path("purelib").replace(chr(92), "/"))')
          cmake -S . -B build/cpp -DROWSPAN_TESTS=ON -DROWSPAN_SANITIZE=OFF -DROWSPAN_OPENMP=OFF \
            -DCMAKE_PREFIX_PATH="$site/cmeel.prefix"
          cmake --build build/cpp
          ctest --test-dir build/cpp --output-on-failure
