"""NumPy and MATLAB files."""

import contextlib
import math
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from oapca_jax.errors import InputError
from oapca_jax.io.readers.arrays import Shape, Take, table_of_array
from oapca_jax.io.readers.options import ReadOptions
from oapca_jax.io.readers.table import (
    Table,
    listed,
    require_room,
)

_MATLAB_NUMBERS = ("double", "single", "logical", "sparse", "int", "uint")


def read_npy(path: Path, options: ReadOptions) -> Table:
    def mapped() -> Any:
        return np.load(path, mmap_mode="r", allow_pickle=False)

    # A new mapping for each chunk lets go of the pages that have been read.
    return table_of_array(str(path), mapped().shape, lambda index: mapped()[index], options)


def read_npz(path: Path, options: ReadOptions) -> Table:
    shapes: dict[str, Shape | None] = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            with archive.open(member) as file:
                is_first_version = np.lib.format.read_magic(file) == (1, 0)
                read_header = (
                    np.lib.format.read_array_header_1_0
                    if is_first_version
                    else np.lib.format.read_array_header_2_0
                )
                shape, _, dtype = read_header(file)
            shapes[member.removesuffix(".npy")] = shape if dtype.kind in "biufc" else None

    def load(name: str, shape: Shape) -> Take:
        require_room(str(path), math.prod(shape))
        with np.load(path, allow_pickle=False) as arrays:
            return arrays[name].__getitem__

    return _table_of_variable(path, shapes, load, options)


def read_mat(path: Path, options: ReadOptions) -> Table:
    import scipy.io
    import scipy.sparse

    if scipy.io.matlab.matfile_version(path)[0] == 2:
        return _read_mat_hdf5(path, options)

    def load(name: str, shape: Shape) -> Take:
        require_room(str(path), math.prod(shape))
        array = scipy.io.loadmat(path, variable_names=[name], spmatrix=False)[name]
        return _dense(array, options) if scipy.sparse.issparse(array) else array.__getitem__

    shapes = {
        name: shape if kind.startswith(_MATLAB_NUMBERS) else None
        for name, shape, kind in _variables(path)
        if name != "__function_workspace__"
    }
    return _table_of_variable(path, shapes, load, options)


def _variables(path: Path) -> list[tuple[str, Shape, str]]:
    """The name, shape and class of each variable in a MATLAB file from before version 7.3."""
    import scipy.io

    with contextlib.suppress(TypeError):
        return scipy.io.whosmat(path)
    # An object, such as a datetime or a table, has no shape. It stops SciPy's list at that point.
    found = []
    with path.open("rb") as file:
        for _, variable in scipy.io.matlab.varmats_from_mat(file):
            try:
                found += scipy.io.whosmat(variable)
            except TypeError:
                found.append(("an object", (), "object"))
    return found


def _read_mat_hdf5(path: Path, options: ReadOptions) -> Table:
    """Version 7.3, which stores each array with its axes reversed."""
    import h5py
    import scipy.sparse

    def shape_of(item: Any) -> Shape | None:
        # Text and objects are stored as integers too.
        kind = np.bytes_(item.attrs.get("MATLAB_class", "double")).decode()
        if not kind.startswith(_MATLAB_NUMBERS):
            return None
        if "MATLAB_sparse" in item.attrs:
            return int(np.ravel(item.attrs["MATLAB_sparse"])[0]), item["jc"].size - 1
        is_array = isinstance(item, h5py.Dataset) and item.dtype.kind in "biuf"
        return item.shape[::-1] if is_array else None

    def load(name: str, shape: Shape) -> Take:
        def take(index: tuple[Any, ...]) -> Any:
            with h5py.File(path, "r") as file:
                return file[name][(*index, ...)[::-1] if len(index) == 1 else index[::-1]].T

        with h5py.File(path, "r") as file:
            if "MATLAB_sparse" not in (item := file[name]).attrs:
                return take
            require_room(str(path), item["data"].size if "data" in item else 0)
            # A matrix of zeros has neither values nor their rows.
            values, rows, starts = (np.ravel(item.get(key, [])) for key in ("data", "ir", "jc"))
        if values.dtype.kind not in "biuf":
            raise InputError(f"{path} holds complex values, not real numbers")
        matrix = scipy.sparse.csc_array((values, rows.astype(int), starts.astype(int)), shape)
        matrix.check_format()
        return _dense(matrix, options)

    with h5py.File(path, "r") as file:
        shapes = {name: shape_of(item) for name, item in file.items() if not name.startswith("#")}
    return _table_of_variable(path, shapes, load, options)


def _dense(matrix: Any, options: ReadOptions) -> Take:
    """A sparse matrix is filled in a few observations at a time."""
    matrix = matrix.tocsc() if options.transpose else matrix.tocsr()
    return lambda index: matrix[index].toarray()


def _table_of_variable(
    path: Path,
    shapes: Mapping[str, Shape | None],
    load: Callable[[str, Shape], Take],
    options: ReadOptions,
) -> Table:
    """Read the variable that was asked for, or the only matrix. A shape of None is not numeric."""
    numeric = {name: shape for name, shape in shapes.items() if shape is not None}
    matrices = [name for name, shape in numeric.items() if sum(size > 1 for size in shape) > 1]
    candidates = matrices or list(numeric)
    name = options.variable or (candidates[0] if len(candidates) == 1 else None)
    if not numeric:
        raise InputError(f"{path} has no array of numbers")
    if name is None or name not in numeric:
        found = ", ".join(f"{name} {shape}" for name, shape in numeric.items())
        raise InputError(f"{path} has the arrays {found}: choose one with --variable")
    table = table_of_array(str(path), numeric[name], load(name, numeric[name]), options)
    table.notes.insert(0, f'variable "{name}"')
    if others := [other for other in shapes if other != name]:
        table.left_out[f"the variables {listed(others)}"] = 0
    return table
