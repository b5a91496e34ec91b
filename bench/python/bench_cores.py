"""What more cores could gain, and what small jobs lose to them."""

import ctypes
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.cluster import KMeans

import rowspan
import workloads
from bench_pca import microseconds_each
from harness import ROOT, at_most, publish, timed

CALLS = {
    "`svd`, fashion, 50": lambda: partial(rowspan.svd, workloads.fashion(), 50),
    "`svd`, gcide, 100": lambda: partial(rowspan.svd, workloads.gcide(), 100),
    "`kmeans`, fashion, 100": lambda: partial(rowspan.kmeans, workloads.fashion(), 100),
    "`kmeans`, gcide, 50": lambda: partial(rowspan.kmeans, workloads.gcide(), 50),
    "`select_rows`, fashion, 100": lambda: partial(rowspan.select_rows, workloads.fashion(), 100),
    "`select_rows`, gcide, 100": lambda: partial(rowspan.select_rows, workloads.gcide(), 100),
}


def _print_serial_fractions():
    """Of t seconds on two threads, p are in parallel regions: one thread would take t + p."""
    inside = ctypes.CDLL(os.environ["LD_PRELOAD"]).seconds_in_regions
    inside.restype = ctypes.c_double
    for make in CALLS.values():
        fractions = []
        for call in [make()] * 3:
            start, before = time.perf_counter(), inside()
            call(random_state=0, n_threads=2)
            whole, parallel = time.perf_counter() - start, inside() - before
            fractions.append((whole - parallel) / (whole + parallel))
        print(min(fractions))


def serial_fraction():
    with tempfile.TemporaryDirectory() as folder:
        timer = Path(folder, "timer.so")
        subprocess.check_call(
            ["c++", "-shared", "-fPIC", ROOT / "bench/cpp/region_timer.cpp", "-o", timer]
        )
        shown = subprocess.check_output(
            [sys.executable, __file__], env=os.environ | {"LD_PRELOAD": str(timer)}
        )
    rows = [
        [
            name,
            at_most(fraction, 0.03, ".1%"),
            *(f"{1 / (fraction + (1 - fraction) / n):.1f}x" for n in (8, 64)),
        ]
        for name, fraction in zip(CALLS, map(float, shown.split()), strict=True)
    ]
    publish(
        "serial-fraction",
        ["job", "serial fraction, measured", "8 cores, projected", "64 cores, projected"],
        rows,
    )


def _small_fit():
    rows = np.random.default_rng(0).normal(size=(5000, 50))
    return partial(rowspan.kmeans, rows, 20, random_state=0)


def small_jobs():
    tiny = np.random.default_rng(0).normal(size=(200, 10))
    ours, theirs = (
        microseconds_each(partial(kind(5).fit, tiny)) / 1000 for kind in (rowspan.KMeans, KMeans)
    )
    fit = _small_fit()
    idle = microseconds_each(fit, 10) / 1000
    spinners = [
        subprocess.Popen([sys.executable, "-c", "while True: pass"])
        for _ in os.sched_getaffinity(0)
    ]
    try:
        busy = microseconds_each(fit, 10) / 1000
    finally:
        for spinner in spinners:
            spinner.kill()
            spinner.wait()
    rows = [
        ["`KMeans(5)` on 200 x 10; scikit-learn's", ours, theirs, at_most(ours / theirs, 1, ".2f")],
        [
            "20 clusters of 5,000 x 50, all cores busy; idle",
            busy,
            idle,
            at_most(busy / idle, 3, ".2f"),
        ],
    ]
    publish("small-jobs", ["job; reference", "milliseconds", "reference", "ratio"], rows)


def _print_times():
    for make in CALLS.values():
        print(timed(partial(make(), random_state=0))[1])
    print(timed(_small_fit(), 5)[1])


def without_openmp():
    """The module of `make no-openmp` beside the usual one."""
    site = ROOT / "build/no-openmp/site"
    if not site.exists():
        return print("skipped without_openmp: run `make no-openmp` first")

    def times(*first_on_path):
        path = os.pathsep.join(map(str, [*first_on_path, *sys.path]))
        flags = ["-S"] if first_on_path else []  # an editable install would win otherwise
        command = [sys.executable, *flags, __file__, "times"]
        shown = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": path})
        return map(float, shown.split())

    names = [*CALLS, "`kmeans`, 5,000 x 50, 20"]
    rows = [
        [name, openmp, threads, at_most(threads / openmp, 1.1, ".2f")]
        for name, openmp, threads in zip(names, times(), times(site), strict=True)
    ]
    publish("without-openmp", ["job", "OpenMP, s", "`std::thread`, s", "ratio"], rows)


JOBS = (serial_fraction, small_jobs, without_openmp)

if __name__ == "__main__":
    _print_times() if sys.argv[1:] == ["times"] else _print_serial_fractions()
