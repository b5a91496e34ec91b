"""Timing, independent measures of quality, and the tables and figures of the docs."""

import os
import platform
import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import scipy.sparse
from scipy.optimize import linear_sum_assignment

ROOT = Path(__file__).resolve().parents[2]


def timed(work, repeats=3):
    """The result and the best time. A slow job runs once."""
    best = np.inf
    for _ in range(repeats):
        time.sleep(0.25)  # the previous library's threads spin for a while
        start = time.perf_counter()
        result = work()
        best = min(best, time.perf_counter() - start)
        if best > 4:
            break
    return result, best


def peak_megabytes(setup, work):
    """In a fresh process: the peak resident memory, and how far `work` raised it."""
    script = f"""
import re, rowspan, workloads
def read(name): return int(re.search(name + r":\\s*(\\d+)", open("/proc/self/status").read())[1])
rowspan.svd([[1.0]], 1)
{setup}
open("/proc/self/clear_refs", "w").write("5")
before = read("VmRSS")
{work}
print(read("VmHWM"), read("VmHWM") - before)
"""
    output = subprocess.check_output([sys.executable, "-c", script], cwd=Path(__file__).parent)
    return [int(kilobytes) * 1024 / 1e6 for kilobytes in output.split()]


def row_blocks(X, step=4096):
    return (X[first : first + step].astype(float) for first in range(0, X.shape[0], step))


def squared_norm(X):
    return sum((b.power(2) if scipy.sparse.issparse(b) else b**2).sum() for b in row_blocks(X))


def residual(X, basis):
    """The squared distance of the rows to the span of the basis, in double."""
    Q = np.linalg.qr(np.asarray(basis, float).T).Q
    return squared_norm(X) - sum(((block @ Q) ** 2).sum() for block in row_blocks(X))


def kmeans_cost(X, centres):
    centres = np.asarray(centres, float)
    norms = (centres**2).sum(axis=1)
    nearest = sum((norms - 2 * (block @ centres.T)).min(axis=1).sum() for block in row_blocks(X))
    return squared_norm(X) + nearest


def faiss_kmeans(X, k, **options):
    """The centres and a label for every row, which is what rowspan returns."""
    import faiss

    model = faiss.Kmeans(X.shape[1], k, **options)
    model.train(X)
    return model.centroids, model.index.search(X, 1)[1].ravel()


def accuracy(labels, truth):
    """The fraction of correct labels under the best one-to-one matching of the clusters."""
    counts = np.zeros((labels.max() + 1, int(truth.max()) + 1))
    np.add.at(counts, (labels, truth.astype(int)), 1)
    return counts[linear_sum_assignment(-counts)].sum() / len(labels)


def at_least(value, target, unit="x"):
    return f"{value:.3g}{unit} ({'meets' if value >= target else '**misses**'} {target}{unit})"


def at_most(value, target, form=".4f"):
    return f"{value:{form}} ({'meets' if value <= target else '**misses**'} {target})"


def machine():
    from rowspan._runtime.native import ISA

    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return (
        f"{model[1] if model else platform.machine()}, {len(os.sched_getaffinity(0))} cores, {ISA}"
    )


def publish(name, header, rows, measured=True):
    """Prints a table, and writes it between `<!-- name -->` and `<!-- end -->` in docs/.

    Only the printed copy says whether targets are met. `measured` adds the machine's description.
    """
    lines = [header, ["---"] * len(header), *rows]
    cells = [
        [f"{c:.3g}" if isinstance(c, float | np.floating) else str(c) for c in r] for r in lines
    ]
    table = "".join(f"| {' | '.join(row)} |\n" for row in cells)
    print(f"\n{name}\n{table}", flush=True)
    table = re.sub(r" \((meets|\*\*misses\*\*) [^)]*\)", "", table)
    if measured:
        table += f"\n<sub>{machine()}</sub>\n"
    markers = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    for page in ROOT.glob("docs/*.md"):
        text = page.read_text()
        if markers.search(text):
            page.write_text(markers.sub(lambda found: found[1] + table + found[2], text))


def panels(rows, cols, size):
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, layout="constrained")
    return figure, figure.subplots(rows, cols, squeeze=False)


def readable_log_ticks(axis):
    """Ticks at 1, 2 and 5 in each decade, and more where that would leave fewer than three."""
    from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high > 10 * low else (1, 1.5, 2, 3, 5, 7)))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(NullFormatter())


def save(figure, name):
    (ROOT / "docs/figures").mkdir(parents=True, exist_ok=True)
    figure.supxlabel(machine(), x=0.99, ha="right", fontsize="x-small")
    figure.savefig(ROOT / f"docs/figures/{name}.png", dpi=90)
