"""The C++ microbenchmarks, and the time to compile a C++ program."""

import json
import subprocess
import time

import numpy as np

from harness import ROOT, at_most, publish, timed

BUILD = ROOT / "build/bench"


def build(target):
    """The seconds that it takes to bring a target up to date."""
    subprocess.run(["cmake", "-S", ROOT, "-B", BUILD, "-DROWSPAN_BENCHMARKS=ON"], check=True)
    start = time.perf_counter()
    subprocess.run(["cmake", "--build", BUILD, "--target", target], check=True)
    return time.perf_counter() - start


def kernels():
    """As fractions of the machine's peak flops or memory bandwidth."""
    build("rowspan_kernels")
    output = subprocess.check_output(
        [BUILD / "bench/cpp/rowspan_kernels", "--benchmark_format=json"]
    )
    runs = {run["name"].removesuffix("/real_time"): run for run in json.loads(output)["benchmarks"]}
    square = np.ones((4096, 4096), np.float32)
    runs = {"NumPy's product": {"flops": 2 * 4096**3 / timed(lambda: square @ square)[1]}} | runs
    product = max(runs[name]["flops"] for name in ("NumPy's product", "eigen_product"))
    limits = {"flops": ("GFLOP/s", product), "bytes": ("GB/s", runs["memory_read"]["bytes"])}
    rows = [
        [name.replace("_", " "), f"{run[unit] / 1e9:.1f} {label}", f"{run[unit] / limit:.0%}"]
        for name, run in runs.items()
        for unit, (label, limit) in limits.items()
        if unit in run
    ]
    publish(
        "kernels", ["kernel", "rate", "fraction of the best product, or of a memory read"], rows
    )


def compile_time():
    (ROOT / "cpp/compiled/shared/instances.hpp").touch()
    (ROOT / "bench/cpp/nine_lines.cpp").touch()
    library, compiled, headers = map(
        build, ["rowspan_compiled", "nine_lines_compiled", "nine_lines_rowspan"]
    )
    rows = [
        ["the program, with `rowspan::rowspan`", headers, ""],
        [
            "the program, with `rowspan::compiled`",
            compiled,
            at_most(compiled / headers, 0.25, ".2f"),
        ],
        ["the library itself, once", library, ""],
    ]
    publish("compile-time", ["build", "seconds", "ratio"], rows)


JOBS = (kernels, compile_time)
