"""Threads, forks, interrupts, memory and instruction sets."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import rowspan
from reference import PEAK_MEGABYTES, run_python
from rowspan._runtime.native import USABLE, core


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system has no fork")
def test_fit_fork_fit():
    run_python("""
import os
X = np.random.default_rng(0).normal(size=(9000, 200))
first = rowspan.svd(X, 5, n_threads=2, random_state=0).error
if os.fork() == 0:
    os._exit(rowspan.svd(X, 5, n_threads=2, random_state=0).error != first)
assert os.wait()[1] == 0
""")


def test_fits_from_several_threads(rng):
    X = rng.normal(size=(6000, 150))
    with ThreadPoolExecutor(4) as pool:
        assert (
            len(set(pool.map(lambda _: rowspan.kmeans(X, 5, random_state=0).cost, range(8)))) == 1
        )


@pytest.mark.parametrize(
    "call",
    [
        "svd(X, 400, eps=1e-12)",
        "svd(X, 50, method='exact')",
        "kmeans(X, 2000, n_init=1000)",
        "select_rows(X, 2500)",
        "projective_ptas(X[:200, :6], 4, 2, eps=0.01)",
    ],
)
def test_ctrl_c_stops_a_long_fit(call):
    run_python(f"""
import signal, threading, time
signal.signal(signal.SIGINT, signal.default_int_handler)
X = np.random.default_rng(0).normal(size=(6000, 5000))
sent = []
def interrupt():
    sent.append(time.process_time())  # processor time, which a busy machine does not stretch
    signal.raise_signal(signal.SIGINT)
threading.Timer(1.5, interrupt).start()
try:
    rowspan.{call}
    raise SystemExit("the fit ended first")
except KeyboardInterrupt:
    assert time.process_time() - sent[0] < rowspan._runtime.native.core.thread_count()
assert rowspan.svd([[2.0]], 1).singular_values[0] == 2
""")


def test_progress_counts_the_passes_and_can_cancel(rng, capsys):
    X, seen = rng.normal(size=(3000, 200)), []
    fit = rowspan.svd(X, 3, progress=lambda *state: seen.append(state))
    assert seen == sorted(seen)
    assert seen[-1] == (fit.passes, 3000)
    with pytest.raises(ZeroDivisionError):
        rowspan.svd(X, 3, progress=lambda *_: 1 / 0)
    rowspan.svd(X, 3, progress=True)
    assert "rows/s" in capsys.readouterr().err


@pytest.mark.parametrize(
    "name", ["svd", "project", "select_rows", "kmeans", "fit_subspace", "coreset"]
)
def test_a_request_too_large_names_its_size(name):
    with pytest.raises(MemoryError, match="GB"):
        getattr(rowspan, name)(sp.eye_array(2_000_000, format="csr"), 1_000_000)
    assert rowspan.svd([[2.0]], 1).singular_values[0] == 2


def test_centring_keeps_a_sparse_matrix_sparse():
    script = """
import scipy.sparse as sp
rng = np.random.default_rng(0)
n = 100_000
X = sp.csr_array((rng.random(n), rng.integers(n, size=(2, n))), (n, n))
assert rowspan.svd(X, 5, center=True, random_state=0).converged
"""
    assert float(run_python(script + PEAK_MEGABYTES)) < 1000


def test_a_mapped_file_of_more_than_2_31_values(tmp_path):
    path = tmp_path / "holes.npy"
    X = np.lib.format.open_memmap(path, "w+", np.float32, (2**21 + 10, 1024))
    X[3, 5], X[-1, -1] = 2, 7
    del X
    script = (
        f"assert rowspan.select_rows({str(path)!r}, 1, method='norm', p=20).indices == [2**21 + 9]"
    )
    peak = float(run_python(script + PEAK_MEGABYTES))
    path.unlink()
    assert peak < 400


@pytest.mark.parametrize("isa", USABLE)
def test_an_instruction_set_can_be_forced(isa):
    output = run_python(
        "rowspan.show_config()", env=os.environ | {"ROWSPAN_ISA": isa, "OMP_NUM_THREADS": "1"}
    )
    assert f"instruction set: {isa}\n" in output
    assert "threads: 1\n" in output


def test_an_unknown_instruction_set_is_refused():
    command = [sys.executable, "-c", "import rowspan; rowspan.svd"]
    done = subprocess.run(
        command, env=os.environ | {"ROWSPAN_ISA": "z80"}, capture_output=True, text=True
    )
    assert "ROWSPAN_ISA is 'z80'" in done.stderr


@pytest.mark.skipif(not core.openmp, reason="threadpoolctl knows only OpenMP's threads")
def test_threadpoolctl_sets_the_default():
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        assert core.thread_count() == 1


def test_functions_leave_scikit_learn_unimported():
    run_python("import sys; rowspan.kmeans([[1.0], [2.0]], 2); assert 'sklearn' not in sys.modules")


def test_headers_are_shipped():
    shipped = Path(rowspan.get_include(), "rowspan")
    released = (Path(__file__).parents[1] / "installed/released_headers.txt").read_text().split()
    assert [name for name in released if not (shipped / name).exists()] == []
