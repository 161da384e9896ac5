"""A scikit-learn transformer for data that drifts."""

import itertools
import operator
from collections.abc import Iterator
from typing import Any, Self

import jax
import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_array, check_is_fitted

from oapca_jax.core import checks
from oapca_jax.core.learner import Learner
from oapca_jax.errors import InputError
from oapca_jax.io.readers.table import chunk_rows
from oapca_jax.learners import streaming
from oapca_jax.learners.auto.auto_pca import AutoPCA
from oapca_jax.learners.parts.subspace import with_k
from oapca_jax.learners.tracking.tracker import DEFAULT_MEMORY, Tracker
from oapca_jax.sklearn import edits, inputs, pickles
from oapca_jax.sklearn.reports import Reports
from oapca_jax.sklearn.sharing import draft_of, snapshot
from oapca_jax.sklearn.variances import Variances

# Keeping every component costs O(n³) a row, which nobody means to ask of wide data.
MOST_DEFAULT_COMPONENTS = 256
PICKLE_VERSION = 3
# Short batches wait until they come to this many rows, or until a result is read.
PENDING_ROWS = 64


class OnlinePCA(Reports, ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Principal components of the recent rows of a stream, for following fast drift.

    Rows are learned in order, one at a time, so any split into batches gives the same bits. NaN or
    a mask marks a gap, which is filled with its expected value given the rest of its row. float32
    stays float32, and all else is computed in float64, whatever JAX's settings. Below, n is the
    number of columns and k the number of components. See docs/guides/online-pca.md.

    Args:
        n_components: How many components to keep. By default the learner's k, or else n if that is
            at most 256.
        learner: The subspace learner to run, by default `AutoPCA`. `n_components` overrides its k.
            It sees the rows centred but not scaled, so a step size must suit the data. To weigh
            all rows alike, pass `oa.FollowTheLeader(k)` and a large `memory`.
        center: Subtract a running mean. Otherwise the explained variances are taken around zero.
        memory: The mean and the variances weigh this many rows equally, then forget at that rate.
        robust: Keep outlying rows and entries out of the components, the mean and the variances,
            and use the last row too in filling gaps. The first four or five rows only show what is
            usual. The variances come out somewhat low if large true values are taken for outliers.
        auto_mean: Give `mean_` the memory, from `memory` rows down to one, that has lately left the
            least error. The variances still cover `memory` rows, and so include the mean's moves.
        whiten: Scale the scores to unit variance.
        batch_size: How many rows are converted at once. It does not change the result.
        copy: It has no effect, as the input is never changed.

    Attributes:
        components_: Shape (k, n). Orthonormal rows that move by the least rotation, and so neither
            flip nor swap. They drift into order of variance, but may be out of order where the
            variances are nearly equal, or just after a sudden change.
        explained_variance_: Shape (k,). The remembered rows' variance along each component.
        explained_variance_ratio_: Shape (k,). Each component's share of the total variance.
        singular_values_: Shape (k,). The same variances, as singular values of the remembered rows.
        noise_variance_: The mean variance of the other directions.
        mean_: Shape (n,). The running mean, or zeros. A spike counts in it for at most 100 times a
            large recent row. Without `robust`, it counts in full in the variances and in whitening.
        var_: Shape (n,). Each column's variance, over the remembered values that are present.
        n_components_: The number of components, k.
        n_samples_seen_: The number of rows learned. A row that is all gaps is skipped.
        n_values_filled_: The number of gaps that were filled in those rows.

    >>> from oapca_jax.sklearn import OnlinePCA
    >>> X = np.random.default_rng(0).normal(size=(200, 3)) * [1, 5, 1]
    >>> X[7, 2] = np.nan
    >>> pca = OnlinePCA(n_components=1).fit(X)
    >>> print(abs(pca.components_[0]).argmax(), pca.n_values_filled_, pca.transform(X).shape)
    1 1 (200, 1)
    """

    n_samples_seen_: int
    n_values_filled_: int
    _settings: tuple[Any, ...] = (object(),)

    def __init__(
        self,
        n_components: int | None = None,
        *,
        learner: Learner[Any] | None = None,
        center: bool = True,
        memory: int = DEFAULT_MEMORY,
        robust: bool = False,
        auto_mean: bool = False,
        whiten: bool = False,
        batch_size: int | None = None,
        copy: bool = True,
    ) -> None:
        self.n_components = n_components
        self.learner = learner
        self.center = center
        self.memory = memory
        self.robust = robust
        self.auto_mean = auto_mean
        self.whiten = whiten
        self.batch_size = batch_size
        self.copy = copy

    def fit(self, X: Any, y: Any = None) -> Self:
        """Start afresh, and learn from X of shape (rows, n), in order. `y` is ignored."""
        with draft_of(self) as model:
            model._learn(X, is_first=True)
        return self

    def partial_fit(self, X: Any, y: Any = None, check_input: bool = True) -> Self:
        """Learn from further rows, X of shape (rows, n).

        An infinity is refused, and then none of X is learned, whatever `check_input` says.
        """
        with draft_of(self) as model:
            model._learn(X, is_first=not model.__sklearn_is_fitted__())
        return self

    def transform(self, X: Any) -> np.ndarray:
        """The scores, or coordinates along the components: shape (rows, n) to (rows, k)."""
        model = snapshot(self)
        axes = np.asarray(model.components_)
        scores = [centred @ axes.T for _, centred in model._deviations(X)]
        return np.concatenate(scores) / model._whitening()

    def inverse_transform(self, X: Any) -> np.ndarray:
        """The rows that these scores stand for: shape (rows, k) to (rows, n)."""
        model = snapshot(self)
        axes, scores = np.asarray(model.components_), check_array(inputs.unmasked(X))
        scores = scores.astype(_working_dtype(scores), copy=False)
        if scores.shape[1] != len(axes):
            raise InputError(f"X must have {len(axes)} columns, got {scores.shape[1]}")
        return (scores * model._whitening()) @ axes + model.mean_

    def impute(self, X: Any) -> np.ndarray:
        """X of shape (rows, n) with its gaps filled, and its other entries as they are.

        Nothing is learned, and a row that is all gaps comes out finite too. Each row is filled as
        if it came next. So with `robust`, on a stream that moves smoothly, call `impute` and then
        `partial_fit` on one row at a time.
        """
        model, parts = snapshot(self), []
        mean = model._shown().mean
        for given, centred in model._deviations(X):
            with np.errstate(over="ignore"):
                guesses = np.nan_to_num(np.asarray(mean) + centred, nan=np.nan)
            given = given.astype(np.promote_types(_working_dtype(given), guesses.dtype))
            parts.append(np.where(np.isnan(given), guesses, given))
        return np.concatenate(parts)

    def reconstruction_error(self, X: Any) -> np.ndarray:
        """Each row's squared distance from the present subspace: shape (rows, n) to (rows,).

        Like `transform`, it takes a row as it is even with `robust`, so an outlier stands out.
        """
        model = snapshot(self)
        axes = np.asarray(model.components_)
        residuals = (rows - rows @ axes.T @ axes for _, rows in model._deviations(X))
        return np.concatenate([np.einsum("ij,ij->i", rows, rows) for rows in residuals])

    def score(self, X: Any, y: Any = None) -> float:
        """Minus the mean reconstruction error of X of shape (rows, n), so that higher is better."""
        return -float(self.reconstruction_error(X).mean())

    def __getstate__(self) -> dict[str, Any]:
        model = snapshot(self)
        state = super(OnlinePCA, model).__getstate__()
        state = {name: state[name] for name in state if name not in ("_read", "_settings")}
        if model.__sklearn_is_fitted__():
            # NumPy arrays keep their float64 through pickling, whatever JAX's settings.
            held, variances = model._caught_up()
            state |= {"_state": jax.device_get(held), "_variances": variances, "_pending": ()}
            state |= model._edits()
        return state | {"_version": PICKLE_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        version = state.pop("_version", 1)
        if version > PICKLE_VERSION:
            raise InputError(
                f"this OnlinePCA was pickled in format version {version}, newer than the "
                f"{PICKLE_VERSION} that this release reads: upgrade oapca_jax"
            )
        super().__setstate__(pickles.migrated(state, version))
        self._read = {}

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_state")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    @property
    def _n_features_out(self) -> int:
        check_is_fitted(self)
        return len(vars(self).get("components_", self._state.axes))

    def _learn(self, X: Any, *, is_first: bool) -> None:
        X = inputs.validated(self, inputs.unmasked(X), reset=is_first)
        settings: tuple[Any, ...] = self.n_components, self.learner, self.center, self.memory
        settings += self.robust, self.auto_mean
        if is_first:
            self._start(X.shape[1], _working_dtype(X))
        elif self._edits() or not all(map(operator.is_, settings, self._settings)):
            self._take_changes()
        elif "caught up" in self._read:
            self._hold(*self._caught_up())
        self._settings, chunks = settings, self._learnable(X)

        if not is_first and sum(map(len, self._pending)) + X.shape[0] < PENDING_ROWS:
            rows = [np.array(rows) for rows in chunks if len(rows)]
            self._hold(self._state, self._variances, *self._pending, *rows)
            return
        if self._pending:
            chunks = itertools.chain([np.concatenate([*self._pending, next(chunks)])], chunks)
        self._hold(*self._after(chunks))

    def _start(self, n: int, dtype: type) -> None:
        self._tracker = tracker = self._make_tracker(n)
        with jax.enable_x64(True):
            self._hold(streaming.first_state(tracker, n, dtype), Variances.empty(tracker.k, n))
            # So that no later call compiles, however few its rows.
            streaming.learn_ordinary(tracker, self._state, np.zeros(n, dtype))
        self.n_components_, self.n_samples_seen_, self.n_values_filled_ = tracker.k, 0, 0

    def _take_changes(self) -> None:
        """Go on from the parameters and the attributes as they now stand."""
        (learned, variances), state = self._caught_up(), self._shown()
        tracker = self._make_tracker(self.n_features_in_)
        with jax.enable_x64(True):
            if tracker != self._tracker:
                state = edits.with_tracker(self._tracker, tracker, state, variances)
            if "mean_" in (edited := self._edits()):
                state = edits.with_mean(state, edited["mean_"])
            if "components_" in edited:
                state = edits.with_learner_on_axes(tracker, learned, state)
        self._tracker = tracker
        self._hold(state, variances)
        # A learner that cannot be traced must fail in this call, and not when a result is read.
        self._after([np.empty((0, self.n_features_in_), state.mean.dtype)])

    def _learnable(self, X: Any) -> Iterator[np.ndarray]:
        """The chunks without their rows that are all gaps, counted."""
        for _, rows in self._chunks(X):
            if (is_gap := np.isnan(rows)).any():
                rows = rows[~is_gap.all(axis=1)]
                self.n_values_filled_ += int(np.isnan(rows).sum())
            self.n_samples_seen_ += len(rows)
            yield rows

    def _make_tracker(self, n: int) -> Tracker:
        k = self.n_components
        if k is None:
            k = n if self.learner is None else Tracker(self.learner).k
        if checks.whole_number("n_components", k) > n:
            raise InputError(f"n_components={k} must be at most n_features={n}")
        if self.n_components is None and self.learner is None and n > MOST_DEFAULT_COMPONENTS:
            raise InputError(f"set n_components: keeping all {n} would be very slow")
        learner = AutoPCA(k) if self.learner is None else with_k(self.learner, k)
        return Tracker(learner, self.center, self.memory, self.robust, self.auto_mean)

    def _chunks(self, X: Any) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Batches of rows as they were given, and in the dtype of the state."""
        size = chunk_rows(X.shape[1]) if self.batch_size is None else self.batch_size
        for i, part in enumerate(inputs.batches(X, checks.whole_number("batch_size", size))):
            with np.errstate(over="ignore"):
                rows = np.asarray(part, self._state.mean.dtype)
            if (is_infinite := np.isinf(rows)).any():
                row, column = np.argwhere(is_infinite)[0]
                raise InputError(
                    f"X[{i * size + row}, {column}] is infinity, or too large for {rows.dtype}: "
                    "use NaN for a missing value"
                )
            yield part, rows

    def _deviations(self, X: Any) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        state = self._shown()
        for given, rows in self._chunks(inputs.validated(self, inputs.unmasked(X), reset=False)):
            with jax.enable_x64(True):
                centred = streaming.deviations(self._tracker, state, rows)
            yield given, centred

    def _whitening(self) -> Any:
        return np.where((along := self._deviations_along()) > 0, along, 1) if self.whiten else 1


def _working_dtype(X: Any) -> type:
    return np.float32 if X.dtype.type is np.float32 else np.float64
