"""scikit-learn's `IncrementalPCA`, faster, and able to forget."""

from typing import Any, Self

import numpy as np
import scipy.sparse
from sklearn import decomposition
from sklearn.utils import assert_all_finite, gen_batches
from sklearn.utils.validation import check_is_fitted

from oapca_jax.errors import InputError
from oapca_jax.io.readers.table import chunk_rows
from oapca_jax.learners.batched import host, summary
from oapca_jax.learners.batched.summary import Summary
from oapca_jax.sklearn import inputs
from oapca_jax.sklearn.sharing import draft_of, snapshot

PICKLE_VERSION = 2
DEFAULT_ROWS_A_FEATURE = 5
# Each batch pays for scikit-learn's checks and a pass over the components.
LEAST_TRANSFORMED_ROWS = 128


class IncrementalPCA(decomposition.IncrementalPCA):
    """A replacement for scikit-learn's class, with the same numbers for the same batches.

    It has the same arguments, attributes, signs and errors, and can also forget old rows. It
    computes in float64, whatever JAX's settings, and compiles nothing. Below, n is the number of
    columns and k the number of components. See docs/guides/incremental.md.

    Args:
        n_components: How many components to keep. By default, as many as the first batch has rows
            or columns, whichever is fewer.
        whiten: Scale the scores to unit variance.
        copy: It has no effect, as the input is neither changed nor copied whole.
        batch_size: The number of rows in each update of `fit`. By default 5n.
        half_life: A row that has had t rows after it weighs 2^(−t/half_life), inside a batch as
            well as across batches. A new value applies from the next call. By default all rows
            weigh the same.

    Attributes:
        components_: Shape (k, n). The principal directions as rows, the largest variance first.
        explained_variance_: Shape (k,). The variance along each. With weights w, the sum of squares
            is divided by Σw − Σw²/Σw, as in `numpy.cov` with `aweights`.
        explained_variance_ratio_: Shape (k,). Each component's share of the total variance.
        singular_values_: Shape (k,). Those of the centred and weighted rows.
        mean_: Shape (n,). Each column's weighted mean.
        var_: Shape (n,). Each column's weighted variance.
        noise_variance_: The mean variance of the directions that the last update dropped.
        n_components_: The number of components, k.
        n_samples_seen_: The number of rows learned, including those that have been forgotten.
        batch_size_: The batch size that `fit` used.

    >>> from oapca_jax.sklearn import IncrementalPCA
    >>> X = np.array([[0.0, 0.0], [3.0, 4.0], [6.0, 8.0]])
    >>> pca = IncrementalPCA(n_components=1).fit(X)
    >>> print(pca.components_.round(3), pca.transform([[9.0, 12.0]]).round(3))
    [[0.6 0.8]] [[10.]]
    """

    # The summary's weight and freedom. Until something is forgotten, `n_samples_seen_` gives both.
    _weights: tuple[float, float] | None = None

    def __init__(
        self,
        n_components: int | None = None,
        *,
        whiten: bool = False,
        copy: bool = True,
        batch_size: int | None = None,
        half_life: float | None = None,
    ) -> None:
        super().__init__(n_components, whiten=whiten, copy=copy, batch_size=batch_size)
        self.half_life = half_life

    def fit(self, X: Any, y: Any = None) -> Self:
        """Start afresh, and learn from X of shape (rows, n), a batch at a time. `y` is ignored."""
        with draft_of(self) as model:
            model._validate_params()
            model._learn_all(model._checked(X, reset=True))
        return self

    def partial_fit(self, X: Any, y: Any = None, check_input: bool = True) -> Self:
        """Learn from X of shape (rows, n), as one batch. X must not be sparse.

        The first batch needs at least k rows. X is always checked, whatever `check_input` says.
        """
        with draft_of(self) as model:
            model._validate_params()
            model._learn_batch(X)
        return self

    def transform(self, X: Any) -> np.ndarray:
        """The scores, or coordinates along the components: shape (rows, n) to (rows, k)."""
        model = snapshot(self)
        check_is_fitted(model)
        X, theirs = model._checked(X, reset=False), model._as_theirs()
        parts = inputs.batches(X, max(chunk_rows(X.shape[1]), LEAST_TRANSFORMED_ROWS))
        return np.concatenate([theirs.transform(rows) for rows in parts])

    def inverse_transform(self, X: Any) -> np.ndarray:
        """The rows that these scores stand for: shape (rows, k) to (rows, n)."""
        return self._as_theirs().inverse_transform(X)

    def get_covariance(self) -> np.ndarray:
        """The covariance of probabilistic PCA, of shape (n, n)."""
        return self._as_theirs().get_covariance()

    def get_precision(self) -> np.ndarray:
        """The inverse of `get_covariance()`, of shape (n, n)."""
        return self._as_theirs().get_precision()

    def __getstate__(self) -> dict[str, Any]:
        state = super(IncrementalPCA, snapshot(self)).__getstate__()
        return {**state, "_format": PICKLE_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if (version := state.pop("_format", None)) != PICKLE_VERSION:
            raise InputError(
                f"this IncrementalPCA was pickled in format {version}, and this release reads "
                f"format {PICKLE_VERSION}: upgrade oapca_jax"
            )
        super().__setstate__(state)

    def _as_theirs(self) -> decomposition.IncrementalPCA:
        """scikit-learn's class with the attributes of this moment, for rows without names."""
        held, theirs = vars(self).copy(), decomposition.IncrementalPCA(whiten=self.whiten)
        held.pop("feature_names_in_", None)
        vars(theirs).update((name, held[name]) for name in held if name.endswith("_"))
        return theirs.set_output(transform="default")

    def _learn_all(self, X: Any) -> None:
        count, n = X.shape
        self.batch_size_ = self.batch_size or DEFAULT_ROWS_A_FEATURE * n
        self.n_samples_seen_, self._weights = 0, None
        state = summary.empty(np, 0, n, np.float64)
        for part in gen_batches(count, self.batch_size_, min_batch_size=self.n_components or 0):
            state = self._updated(state, X[part], is_last=part.stop == count)
        self._publish(state, count, X.dtype if part.start == 0 else None)

    def _learn_batch(self, X: Any) -> None:
        if scipy.sparse.issparse(X):
            raise TypeError(
                "IncrementalPCA.partial_fit does not support sparse input. Either convert data "
                "to dense or use IncrementalPCA.fit to do so in batches."
            )
        is_first = getattr(self, "components_", None) is None
        X = self._checked(X, reset=is_first)
        count, n = X.shape
        if is_first and count < (self.n_components or 0) <= n:
            raise InputError(
                f"n_components={self.n_components} must be less or equal to the batch number "
                f"of samples {count} for the first partial_fit call."
            )
        if is_first:
            self.n_samples_seen_, self._weights = 0, None
        state = summary.empty(np, 0, n, np.float64) if is_first else self._summary()
        self._publish(self._updated(state, X), count, X.dtype if is_first else None)

    def _checked(self, X: Any, *, reset: bool) -> Any:
        dtype = "numeric" if scipy.sparse.issparse(X) else [np.float64, np.float32]
        return inputs.validated(self, X, reset=reset, dtype=dtype)

    def _updated(self, state: Summary, rows: Any, *, is_last: bool = True) -> Summary:
        (count, n), held = rows.shape, len(state.components)
        k = self.n_components_ = self.n_components or held or min(count, n)
        if k > n:
            raise InputError(
                f"n_components={k} invalid for n_features={n}, need more rows than columns for "
                "IncrementalPCA processing"
            )
        if held not in (0, k):
            raise InputError(
                f"Number of input features has changed from {held} to {k} between calls to "
                "partial_fit! Try setting n_components to a fixed value. The first batch needs at "
                "least that many rows."
            )
        half_life = summary.checked_half_life(self.half_life)
        try:
            return host.update(state, rows, held or min(k, count), half_life, is_last=is_last)
        except host.NotFiniteError:
            pass
        with np.errstate(all="ignore"):
            for part in inputs.batches(rows, chunk_rows(n)):
                assert_all_finite(part, estimator_name=type(self).__name__, input_name="X")
        raise InputError("the sum of a column of X is not finite in float64: scale X down")

    def _summary(self) -> Summary:
        """The attributes are the state, so a model whose attributes were set goes on from them."""
        weights = self._weights or (self.n_samples_seen_, self.n_samples_seen_ - 1)
        arrays = self.components_, self.singular_values_, self.mean_, self.var_, 0, *weights
        return Summary(*(np.asarray(array, np.float64) for array in arrays))

    def _publish(self, state: Summary, count: int, only_batch: np.dtype | None) -> None:
        # scikit-learn's components are float32 after one batch of float32, and float64 after more.
        dtype = np.float32 if only_batch == np.float32 else np.float64
        self.components_ = np.ascontiguousarray(state.components, dtype)
        self.singular_values_ = state.singular_values.astype(dtype)
        self.mean_, self.var_ = state.mean, state.var
        self.explained_variance_ = state.explained_variance
        self.explained_variance_ratio_ = state.explained_variance_ratio
        self.noise_variance_ = state.noise_variance[()]
        self.n_samples_seen_ = self.n_samples_seen_ + count
        if self._weights or self.half_life is not None:
            self._weights = float(state.weight), float(state.freedom)
