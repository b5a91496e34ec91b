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
from harness import ROOT, at_most, publish

CALLS = {
    "`svd`, fashion, 50": lambda: partial(rowspan.svd, workloads.fashion(), 50),
    "`svd`, gcide, 100": lambda: partial(rowspan.svd, workloads.gcide(), 100),
    "`kmeans`, fashion, 100": lambda: partial(rowspan.kmeans, workloads.fashion(), 100),
    "`kmeans`, gcide, 50": lambda: partial(rowspan.kmeans, workloads.gcide(), 50),
    "`select_rows`, fashion, 100": lambda: partial(rowspan.select_rows, workloads.fashion(), 100),
    "`select_rows`, gcide, 100": lambda: partial(rowspan.select_rows, workloads.gcide(), 100),
}


def _print_serial_shares():
    """Of t seconds on two threads, p are in parallel regions: one thread would take t + p."""
    inside = ctypes.CDLL(os.environ["LD_PRELOAD"]).seconds_in_regions
    inside.restype = ctypes.c_double
    for make in CALLS.values():
        shares = []
        for call in [make()] * 3:
            start, before = time.perf_counter(), inside()
            call(random_state=0, n_threads=2)
            whole, parallel = time.perf_counter() - start, inside() - before
            shares.append((whole - parallel) / (whole + parallel))
        print(min(shares))


def serial_share():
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
            at_most(share, 0.03, ".1%"),
            *(f"{1 / (share + (1 - share) / n):.1f}x" for n in (8, 64)),
        ]
        for name, share in zip(CALLS, map(float, shown.split()), strict=True)
    ]
    publish(
        "serial-share",
        ["job", "serial share, measured", "8 cores, projected", "64 cores, projected"],
        rows,
    )


def small_jobs():
    random = np.random.default_rng(0)
    tiny, small = random.normal(size=(200, 10)), random.normal(size=(5000, 50))
    ours, theirs = (
        microseconds_each(partial(kind(5).fit, tiny)) / 1000 for kind in (rowspan.KMeans, KMeans)
    )
    fit = partial(rowspan.kmeans, small, 20, random_state=0)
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
    publish("small-jobs", ["job; beside", "milliseconds", "beside", "ratio"], rows)


JOBS = (serial_share, small_jobs)

if __name__ == "__main__":
    _print_serial_shares()
