"""The matrices that the benchmarks run on.

Debian's dataset-fashion-mnist (Zalando Research) and dict-gcide give the real ones.
"""

import base64
import gzip
import os
import re
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse

CACHE = Path(os.environ.get("ROWSPAN_BENCH_CACHE", Path(tempfile.gettempdir(), "rowspan_bench")))
CACHE.mkdir(parents=True, exist_ok=True)
IMAGE_SETS = ("ORL", "COIL20", "USPS")


@cache
def fashion():
    with gzip.open("/usr/share/datasets/fashion-mnist/train-images-idx3-ubyte.gz") as file:
        pixels = np.frombuffer(file.read()[16:], np.uint8)
    return pixels.reshape(60_000, 784) / np.float32(255)


def labelled_fashion():
    with gzip.open("/usr/share/datasets/fashion-mnist/train-labels-idx1-ubyte.gz") as file:
        return fashion(), np.frombuffer(file.read()[8:], np.uint8)


@cache
def gcide():
    """TF-IDF with a row for each entry of the dictionary."""
    saved = CACHE / "gcide.npz"
    if not saved.exists():
        from sklearn.feature_extraction.text import TfidfVectorizer

        def decode(digits):
            return int.from_bytes(base64.b64decode(digits.rjust(8, b"A")), "big")

        with open("/usr/share/dictd/gcide.index", "rb") as index:
            entries = {tuple(map(decode, line.rstrip().split(b"\t")[1:3])) for line in index}
        with gzip.open("/usr/share/dictd/gcide.dict.dz", "rt", encoding="latin-1", newline="") as f:
            text = f.read()
        terms = TfidfVectorizer(min_df=2, sublinear_tf=True, dtype=np.float32)
        matrix = terms.fit_transform(text[at : at + length] for at, length in sorted(entries))
        scipy.sparse.save_npz(saved, matrix.sorted_indices(), compressed=False)
    return scipy.sparse.load_npz(saved)


@cache
def wide(rows=20_000, cols=8_000):
    """Dense, with 600 singular values that fall as 1 / sqrt(i), over noise."""
    normal = np.random.default_rng(0).standard_normal
    scores = normal((rows, 600), np.float32) / np.sqrt(np.arange(1, 601, dtype=np.float32))
    loadings = normal((600, cols), np.float32) / np.float32(cols**0.5)
    return scores @ loadings + normal((rows, cols), np.float32) * np.float32(0.01)


@cache
def graph(nodes=100_000, edges=1_000_000):
    """The adjacency matrix of a random graph whose degrees follow a power law."""
    random, frequencies = np.random.default_rng(0), np.arange(1, nodes + 1) ** -0.7
    ends = random.choice(nodes, (2, edges), p=frequencies / frequencies.sum())
    links = scipy.sparse.coo_array((np.ones(edges), tuple(ends)), (nodes, nodes)).tocsr()
    return (links + links.T > 0).astype(np.float32)


@cache
def ratings(users=70_000, items=10_000, count=3_000_000):
    """Ratings from 1 to 5 with 20 latent factors, and skewed user activity and item popularity."""
    random = np.random.default_rng(0)
    frequencies = random.lognormal(0, 1, users), np.arange(1, items + 1) ** -0.8
    pairs = np.unique([random.choice(len(p), count, p=p / p.sum()) for p in frequencies], axis=1)
    factors = [random.standard_normal((size, 20), np.float32) for size in (users, items)]
    stars = np.clip(np.round(3.5 + (factors[0][pairs[0]] * factors[1][pairs[1]]).sum(1) / 4), 1, 5)
    return scipy.sparse.csr_array((stars, tuple(pairs)), (users, items))


@cache
def tokens():
    """The 250,037 x 384 token embeddings of a multilingual MiniLM, from Hugging Face."""
    from huggingface_hub import hf_hub_download
    from safetensors.numpy import load_file

    model = "sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2"
    weights = load_file(hf_hub_download(model, "model.safetensors"))
    return weights["embeddings.word_embeddings.weight"].astype(np.float32)


@cache
def sentences():
    """Unit embeddings by all-MiniLM-L6-v2 of the dictionary's sentences, cut to 16 tokens."""
    saved = CACHE / "sentences.npy"
    if not saved.exists():
        from huggingface_hub import hf_hub_download
        from onnxruntime import InferenceSession
        from tokenizers import Tokenizer

        def fetch(name):
            return hf_hub_download("Xenova/all-MiniLM-L6-v2", name)

        def embed(lines):
            ids = np.array([line.ids for line in words.encode_batch(list(lines))])
            present = (ids > 0).astype(np.int64)
            feed = {"input_ids": ids, "attention_mask": present, "token_type_ids": 0 * ids}
            sums = np.einsum("rtc,rt->rc", model.run(None, feed)[0], present)
            return (sums / np.linalg.norm(sums, axis=1, keepdims=True)).astype(np.float32)

        model = InferenceSession(fetch("onnx/model_quantized.onnx"))
        words = Tokenizer.from_file(fetch("tokenizer.json"))
        words.enable_truncation(16)
        words.enable_padding(length=16)
        with gzip.open("/usr/share/dictd/gcide.dict.dz", "rt", encoding="latin-1") as file:
            matches = re.findall(r"[A-Z][a-z]* [a-z ,;\n]{40,200}\.", file.read())
        lines = sorted({line for m in matches if len(line := " ".join(m.split())) > 40})
        lines = np.random.default_rng(0).permutation(lines)
        np.save(saved, np.vstack([embed(part) for part in np.array_split(lines, 666)]))
    return np.load(saved)


def millions(rows=2_000_000):
    """Sentences drawn with repeats, in their 128 principal components, plus noise of 0.03."""
    random, centred = np.random.default_rng(0), sentences() - sentences().mean(axis=0)
    scores = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -128:]
    X = random.standard_normal((rows, 128), np.float32)
    for part in np.array_split(X, 100):
        part[:] = 0.03 * part + scores[random.integers(len(scores), size=len(part))]
    return X


@cache
def cells(count=100_000, genes=2_000):
    """Log-normalised Poisson counts of 30 cell types, which differ in 80 sparse gene programmes."""
    random = np.random.default_rng(0)
    baseline = 1.5 * random.standard_normal(genes)
    strengths = np.arange(1, 81)[:, None] ** -0.5
    programmes = (
        strengths * random.standard_normal((80, genes)) * (random.random((80, genes)) < 0.1)
    )
    types, populations = random.standard_normal((30, 80)), np.geomspace(1, 100, 30)

    def batch(size):
        kinds = random.choice(30, size, p=populations / populations.sum())
        rates = np.exp(baseline + random.normal(types[kinds], 0.5) @ programmes)
        depths = random.lognormal(np.log(400), 0.4, (size, 1))
        counts = random.poisson(rates / rates.sum(axis=1, keepdims=True) * depths)
        return scipy.sparse.csr_matrix(
            np.log1p(counts / counts.sum(axis=1, keepdims=True) * 400), dtype=np.float32
        )

    return scipy.sparse.vstack([batch(4000) for _ in range(count // 4000)], format="csr")


def subspace(random, cols, dim):
    return np.linalg.qr(random.standard_normal((cols, dim))).Q.T


def flats(seed=0):
    """100,000 x 200, near ten subspaces of dimension 5 whose populations differ 30-fold."""
    random = np.random.default_rng(seed)
    populations = np.geomspace(1, 30, 10)
    labels = random.choice(10, 100_000, p=populations / populations.sum())
    X = random.standard_normal((100_000, 200)) * 0.05
    for members in (np.flatnonzero(labels == label) for label in range(10)):
        basis = subspace(random, 200, 5)
        X[members] += random.standard_normal((len(members), 5)) @ basis
    return X.astype(np.float32), labels


def outliers(k=5, seed=0):
    """50,000 x 300 near one subspace, but for 5% that are 8 times longer and in another."""
    random = np.random.default_rng(seed)
    planted = subspace(random, 300, k)
    X = random.standard_normal((50_000, k)) @ planted
    X += random.standard_normal(X.shape) * 0.01
    other = subspace(random, 300, k)
    X[:2_500] = random.standard_normal((2_500, k)) @ other * 8
    return X, planted


def motions(count, seed):
    """300 x 60 near flats of dimension 4 that nearly share two of their directions."""
    random = np.random.default_rng(seed)
    shared = subspace(random, 60, 2)
    labels = random.integers(count, size=300)
    X = random.standard_normal((300, 60)) * 0.01
    for members in (np.flatnonzero(labels == label) for label in range(count)):
        distinct = subspace(random, 60, 4)
        basis = np.linalg.qr(
            np.vstack([shared + 0.1 * distinct[:2], shared + 0.5 * distinct[2:]]).T
        ).Q.T
        X[members] += random.standard_normal((len(members), 4)) * [3, 3, 1, 1] @ basis
    return X, labels


def rare_rows():
    """20,000 x 200 in 20 directions, with 20 rows that are orthogonal to all the others."""
    random = np.random.default_rng(0)
    axes = subspace(random, 200, 40)
    X = random.standard_normal((20_000, 20)) @ axes[:20]
    X[random.choice(20_000, 20, replace=False)] = 30 * axes[20:]
    return X + 0.005 * random.standard_normal(X.shape)


def blobs():
    """1,000,000 x 16, in 100 overlapping clusters."""
    random = np.random.default_rng(0)
    centres = random.standard_normal((100, 16), np.float32) * 2
    noise = random.standard_normal((1_000_000, 16), np.float32)
    return centres[random.integers(100, size=1_000_000)] + noise


def towns(rows):
    """Places on a map of 100 x 100, around 40 towns of radius 1 and of log-normal sizes."""
    random = np.random.default_rng(0)
    sizes, centres = random.lognormal(0, 1, 40), random.uniform(0, 100, (40, 2))
    return centres[random.choice(40, rows, p=sizes / sizes.sum())] + random.normal(size=(rows, 2))


def synth():
    """The synthetic set of Boutsidis, Zouzias, Mahoney and Drineas."""
    random = np.random.default_rng(0)
    labels = np.repeat(np.arange(5), 200)
    return random.uniform(0, 2000, (5, 2000))[labels] + random.normal(size=(1000, 2000)), labels


def images(folder, name):
    saved = scipy.io.loadmat(Path(folder, f"{name}.mat"))
    rows, labels = next(
        keys for keys in (("X", "Y"), ("fea", "gnd"), ("DAT", "labels")) if keys[0] in saved
    )
    X = saved[rows].T if rows == "DAT" else saved[rows]
    return np.array(X, float, order="C"), saved[labels].ravel()


def videos(folder):
    """Point tracks of Hopkins 155 (Tron and Vidal), each with the body that it lies on."""
    with np.load(Path(folder, "motion.npz")) as saved:
        return [(saved[f"X{i}"].astype(float), saved[f"y{i}"]) for i in range(len(saved) // 2)]


def randhie():
    """The RAND Health Insurance Experiment's 20,190 x 10 table, from statsmodels, standardised."""
    from statsmodels.datasets import randhie

    X = randhie.load_pandas().data.to_numpy(float)
    return (X - X.mean(axis=0)) / X.std(axis=0)


def room(seed=0, copies=1):
    """A scan of a floor, two walls and a table top, with clutter, whose label is -1."""
    random = np.random.default_rng(seed)
    boxes = {
        0: (8000, [0, 0, 0], [6, 5, 0]),
        1: (4000, [0, 0, 0], [6, 0, 2.5]),
        2: (4000, [0, 0, 0], [0, 5, 2.5]),
        3: (1000, [2, 2, 0.75], [3.6, 2.9, 0.75]),
        -1: (3400, [0, 0, 0], [6, 5, 2.5]),
    }
    X = np.vstack([random.uniform(low, high, (copies * n, 3)) for n, low, high in boxes.values()])
    labels = np.repeat(list(boxes), [copies * n for n, _, _ in boxes.values()])
    return X + random.normal(0, 0.005, X.shape), labels


def smooth_kernel(rows=4000, cols=3000):
    """The logarithm of the distances between points in two unit squares, one unit apart."""
    random = np.random.default_rng(0)
    targets, sources = random.random((rows, 1, 2)), random.random((cols, 2)) + np.array([2, 0])
    return np.log(np.linalg.norm(targets - sources, axis=2))
