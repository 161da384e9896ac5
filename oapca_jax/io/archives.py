"""The archive that holds checkpoints and sweep results.

An archive is a `.npz` file with no pickles. Its `meta` entry is JSON that names the kind of content
and its format version. The zip checksums reveal damage.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from oapca_jax.errors import InputError
from oapca_jax.io.files import PathLike, replacing

VERSIONS = {"checkpoint": 3, "sweep result": 3, "sweep batch": 2, "study result": 2, "monitor": 1}


def write_archive(
    path: PathLike, kind: str, meta: Mapping[str, Any], arrays: Mapping[str, Any]
) -> None:
    text = json.dumps({"kind": kind, "version": VERSIONS[kind], **meta})
    with replacing(path) as file:
        np.savez(file, meta=np.frombuffer(text.encode(), np.uint8), allow_pickle=False, **arrays)


def read_archive(
    path: PathLike, kind: str, *former_kinds: str
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    if not Path(path).is_file():
        raise InputError(f"{path}: no such file")
    with open(path, "rb") as file:
        try:
            with np.load(file, allow_pickle=False) as archive:
                if archive.zip.testzip():
                    raise ValueError("bad checksum")
                arrays = dict(archive)
            meta = json.loads(arrays.pop("meta").tobytes())
            found, version = meta.pop("kind"), int(meta.pop("version"))
        except Exception as error:  # Damage shows up as almost any error of zipfile or NumPy.
            raise InputError(f"{path} is damaged, or is not a {kind} of oapca_jax") from error
    if found not in (kind, *former_kinds):
        raise InputError(f"{path} holds a {found}, not a {kind}")
    if version > VERSIONS[found]:
        raise InputError(
            f"{path} has format version {version}, newer than the {VERSIONS[found]} that this "
            "release reads: upgrade oapca_jax"
        )
    return meta, arrays
