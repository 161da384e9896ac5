"""Public data sets by name. Their credit and terms are in docs/reference/tables.md."""

import hashlib
import io
import os
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import platformdirs

from oapca_jax.errors import InputError
from oapca_jax.io.files import replacing
from oapca_jax.io.readers.formats import open_table
from oapca_jax.io.readers.options import ReadOptions

HOST = "https://raw.githubusercontent.com"
DOWNLOAD_TIMEOUT_SECONDS = 15
RETRY_PAUSES_SECONDS = (0.2, 0.6, 1.5)
LASTING_REFUSALS = (401, 403, 404, 410)
FACES_OF_A_PERSON, PEOPLE = 64, 20


class Remote(NamedTuple):
    path: str
    sha256: str


_OLPS = "OLPS/OLPS/9120783cd59a7966b0f78e2b5668030a4378b8af/Data"
_STOCK_HASHES = {
    "nyse-o": "d69006454ac25b3eead931fd7964a15da6f13d3383dea1c652c1cd8a3b3a1b0e",
    "nyse-n": "9b68189218f845a54c6760b1c37a100aa7437498a0df79e7178772735e76808e",
    "tse": "5e623ef7656ca2ce9d028db7f640913e6f015d60364ccccd3b6f63c8f83857ce",
    "sp500": "3026a41802a09833a4abdbffbb318dfa143349709abd3a6277ea4b687054716c",
    "msci": "889a89f67f8d6ebae56befae7e63fd3ff61ad4b47e9ee53f5f1d8d06b404b128",
    "djia": "4e268f3f35ee133680805f972477ac6021f54c58d372eec78b03ffc8dcde718c",
}
REMOTES = {
    "yale-b": Remote(
        "jicongfan/Automated-Spectral-Clustering/c7656c25387003c5f80c18d51c71c94088970a26/"
        "YaleB_32x32.mat",
        "3fbbda4eb781b9bb28025189677b6727706e114eb0215bbfd718f1f4fcb54b99",
    ),
    "escalator": Remote(
        "stephenbeckr/fastRPCA/44dfee56f142ebffe5a7003578868e84bd4330b7/"
        "utilities/referenceSolutions/escalator_data.mat",
        "6aa464f195a4fee595b590fda00f32532ac43b3c361559d26b9a29c953811fcd",
    ),
    "motes-light": Remote(
        "andylamp/federated_pca/e25c56493b8fd44151f584549c6b47d128956f2f/datasets/q8calibLight.dat",
        "b2c9115dd56448af458f41805b14469b9480d73a580e6a0eeb3ed6bed04eae68",
    ),
    **{name: Remote(f"{_OLPS}/{name}.mat", sha256) for name, sha256 in _STOCK_HASHES.items()},
}
NAMES, STOCKS = tuple(REMOTES), tuple(_STOCK_HASHES)


def load_named(name: str, *, unit_rows: bool = True) -> np.ndarray:
    """A public data set as a stream, in float64 and in shape (T, n).

    The file comes from the folder `OAPCA_DATA`, or else the cache, or else is downloaded, and its
    SHA-256 is checked. docs/reference/tables.md has each set's size, credit and terms.

    Args:
        name: One of `NAMES`. `yale-b` is the first 20 people who have all 64 images, `escalator` is
            the frames less their mean, `motes-light` is as stored, and the stock sets are daily
            returns.
        unit_rows: Scale each row to length 1.

    >>> "yale-b" in oa.data.NAMES
    True
    >>> oa.data.load_named("yale-b").shape  # doctest: +SKIP
    (1280, 1024)
    """
    path = fetch(name)

    def read(variable: str | None = None, transpose: bool = False) -> np.ndarray:
        return open_table(path, ReadOptions(variable=variable, transpose=transpose)).whole().values

    if name == "yale-b":
        person = read("gnd").ravel()
        people, images = np.unique(person, return_counts=True)
        rows = read("fea")[np.isin(person, people[images == FACES_OF_A_PERSON][:PEOPLE])]
    elif name == "escalator":
        rows = read("X", transpose=True)
        rows -= rows.mean(axis=0)
    else:
        rows = read("data") - 1 if name in STOCKS else read()
    return to_unit_length(rows) if unit_rows else rows


def to_unit_length(rows: np.ndarray) -> np.ndarray:
    """Scale each row to length 1, leaving those that are zero or not finite."""
    norms = row_norms(rows)[:, None]
    return rows / np.where((norms > 0) & (norms < np.inf), norms, 1)


def row_norms(rows: np.ndarray) -> np.ndarray:
    return np.hypot.reduce(rows, axis=1)


def fetch(name: str) -> Path:
    """The checked file of a data set: from `OAPCA_DATA`, else the cache, else downloaded there."""
    if name not in REMOTES:
        raise InputError(f"unknown data set {name!r}: choose from {', '.join(NAMES)}")
    remote = REMOTES[name]
    file = remote.path.rpartition("/")[2]
    cache = cache_folder() / "data"
    for folder in (Path(os.environ.get("OAPCA_DATA") or cache), cache):
        if (path := folder / file).is_file():
            if hashlib.sha256(path.read_bytes()).hexdigest() != remote.sha256:
                raise InputError(f"{path} has the wrong SHA-256 checksum: replace or delete it")
            return path

    url = f"{os.environ.get('OAPCA_MIRROR', HOST)}/{remote.path}"
    try:
        content = _download(url, remote.sha256)
    except (OSError, ValueError) as error:
        cause = "could not be made" if isinstance(error, OSError) else "had the wrong checksum"
        raise InputError(
            f"{file} was not found, and the download {cause}: save {url} in a folder, "
            "and set OAPCA_DATA to that folder"
        ) from error
    with replacing(cache / file) as saved:
        saved.write(content)
    return cache / file


def _download(url: str, sha256: str) -> bytes:
    """Try again after a failure that may pass: a broken transfer, or a server that is busy."""
    import pooch  # Slow to load, and needed once.

    def attempt() -> bytes:
        content = io.BytesIO()
        pooch.HTTPDownloader(timeout=DOWNLOAD_TIMEOUT_SECONDS)(url, content, None)
        if hashlib.sha256(content.getvalue()).hexdigest() != sha256:
            raise ValueError("wrong checksum")
        return content.getvalue()

    for pause in RETRY_PAUSES_SECONDS:
        try:
            return attempt()
        except (OSError, ValueError) as error:
            if getattr(getattr(error, "response", None), "status_code", None) in LASTING_REFUSALS:
                raise
        time.sleep(pause)
    return attempt()


def cache_folder() -> Path:
    return Path(os.environ.get("OAPCA_CACHE") or platformdirs.user_cache_dir("oapca_jax"))
