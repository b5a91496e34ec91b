"""Runs the benchmarks against other libraries, and rewrites the tables and figures in docs/."""

import argparse
import importlib
from importlib.metadata import version

from harness import publish

TOPICS = (
    "svd",
    "pca",
    "shapes",
    "tables",
    "switching",
    "files",
    "selection",
    "landmarks",
    "sketches",
    "kmeans",
    "many",
    "indexes",
    "cores",
    "reduction",
    "flats",
    "dask",
    "kernels",
)


def describe_versions():
    from rowspan._runtime.native import core

    peers = ("numpy", "scipy", "scikit-learn", "faiss-cpu", "dask", "dask-ml", "dppy")
    peers += ("superkmeans", "rabitqlib", "scranpy", "pyarrow", "scanpy", "scikit-learn-intelex")
    peers += ("k-means-constrained", "statsmodels", "ppca-rs", "skmatter", "fpsample")
    row = [core.compiler, ", ".join(f"{name} {version(name)}" for name in peers)]
    publish("versions", ["compiler", "peers"], [row], measured=False)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"from {', '.join(TOPICS)}; or topic.function")
    parser.add_argument(
        "--data", help="a folder with the image and motion sets that docs/benchmarks.md lists"
    )
    arguments = parser.parse_args()
    describe_versions()
    for job in arguments.jobs or TOPICS:
        topic, _, only = job.partition(".")
        module = importlib.import_module(f"bench_{topic}")
        for function in module.JOBS:
            if only in ("", function.__name__):
                function()
        for function in getattr(module, "IMAGE_JOBS", ()):
            if only in ("", function.__name__) and arguments.data:
                function(arguments.data)


if __name__ == "__main__":
    main()
