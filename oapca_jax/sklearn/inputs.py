"""What the estimators ask of X, beyond scikit-learn's own checks."""

import numbers
import warnings
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import scipy.sparse
from sklearn.utils.validation import validate_data

from oapca_jax.core import checks
from oapca_jax.errors import InputError


def check_labels(estimator: Any, X: Any, *, reset: bool) -> None:
    """Refuse a frame whose columns have moved since the fit, whatever the type of their names.

    scikit-learn compares only names that are strings. A frame that is merely numbered from 0
    names nothing, unless the other one holds the same numbers.
    """
    labels = [*map(_spelled, X.columns)] if hasattr(X, "iloc") and hasattr(X, "columns") else []
    is_named = bool(labels) and all(isinstance(label, str) for label in X.columns)
    if reset:
        vars(estimator).pop("_labels", None)
        if labels and not is_named:
            estimator._labels = labels
        return
    strings = () if is_named else getattr(estimator, "feature_names_in_", ())
    fitted = list(getattr(estimator, "_labels", strings))
    if labels == fitted or len(labels) != len(fitted):
        return

    numbered, known = [*map(str, range(len(labels)))], set(fitted)
    changes = [(i, a, b) for i, (a, b) in enumerate(zip(labels, fitted, strict=True)) if a != b]
    moves = [change for change in changes if change[1] in known]
    found = "column {} of X is named {}, but was {} in fit".format(*(moves or changes)[0])
    if moves and (set(labels) == known or numbered not in (labels, fitted)):
        raise InputError(f"{found}: feature names must be in the same order as they were in fit")
    if labels != numbered and "_labels" in vars(estimator) and not is_named:
        warnings.warn(f"{found}: the columns are taken by position", stacklevel=2)


def _spelled(label: Any) -> str:
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)


def validated(estimator: Any, X: Any, *, reset: bool, dtype: Any = "numeric") -> Any:
    """X with its names and width checked. An array of numbers is neither converted nor read."""
    check_labels(estimator, X, reset=reset)
    if type(X) in (np.ndarray, np.memmap) and X.ndim == 2 and X.dtype.kind in "biuf" and X.size:
        X = np.asarray(X)
    elif (stored := Stored.of(X)) is not None:
        X = stored
    else:
        options = {"accept_sparse": "csr", "dtype": dtype, "ensure_all_finite": False}
        return validate_data(estimator, X, reset=reset, **options)
    # Otherwise scikit-learn would find nothing, and take longer than a row does.
    is_known = not reset and X.shape[1] == getattr(estimator, "n_features_in_", None)
    if not is_known or "feature_names_in_" in vars(estimator):
        validate_data(estimator, X, reset=reset, skip_check_array=True)
    return X


def batches(X: Any, size: int) -> Iterator[np.ndarray]:
    """The rows of a `validated` X, dense, so many at a time."""
    for first in range(0, X.shape[0], size):
        part = X[first : first + size]
        yield part.toarray() if scipy.sparse.issparse(part) else part


def unmasked(X: Any) -> Any:
    """Put NaN for masked values, since scikit-learn's checks drop the mask."""
    parts = X if isinstance(X, list | tuple) else [X]
    if not any(map(np.ma.isMaskedArray, parts)):
        return X
    masked = np.ma.asarray(X)
    return checks.as_array("X", masked.astype(float) if masked.dtype == object else masked)


class Stored:
    """An array that is read only where it is sliced, as those of h5py, Zarr, netCDF and Dask."""

    def __init__(self, array: Any) -> None:
        self._array, self.shape = array, tuple(map(int, array.shape))
        # Its own dtype may be that of packed values, which reading unpacks.
        self.dtype = np.asanyarray(array[:1]).dtype

    @classmethod
    def of(cls, X: Any) -> "Stored | None":
        """None for what is in memory anyway, and for what scikit-learn should refuse."""
        shape = getattr(X, "shape", ())
        if (
            isinstance(X, np.ndarray | jax.Array)
            or scipy.sparse.issparse(X)
            or hasattr(X, "columns")
            or not (hasattr(X, "__getitem__") and hasattr(X, "dtype"))
            or not isinstance(shape, tuple)
            or len(shape) != 2
            or not all(isinstance(size, numbers.Integral) and size for size in shape)
        ):
            return None
        try:
            stored = cls(X)
        except (TypeError, ValueError, RuntimeError):
            return None
        return stored if stored.dtype.kind in "biuf" else None

    def __getitem__(self, rows: slice) -> np.ndarray:
        first, last, _ = rows.indices(self.shape[0])
        return np.asarray(unmasked(self._array[first:last]))
