"""A scikit-learn outlier detector for the log of a machine."""

import dataclasses
import warnings
from typing import Any, Self

import jax
import numpy as np
from sklearn.base import BaseEstimator, OutlierMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from oapca_jax.core import checks
from oapca_jax.core.upgrade import upgraded
from oapca_jax.errors import InputError
from oapca_jax.learners.buffers import scan_rows
from oapca_jax.learners.monitoring.monitor import Monitor, MonitorState
from oapca_jax.learners.monitoring.remarks import Remarks
from oapca_jax.sklearn.inputs import check_labels
from oapca_jax.sklearn.sharing import draft_of, snapshot

PICKLE_VERSION = 2


@dataclasses.dataclass(frozen=True, eq=False)
class Watched:
    """The fields of `oapca_jax.Found`, one entry a row, and the names of the columns."""

    score: np.ndarray
    alarm: np.ndarray
    t2: np.ndarray
    spe: np.ndarray
    contributions: np.ndarray
    columns: np.ndarray
    dead: np.ndarray | None = None
    accepted: np.ndarray | None = None

    @property
    def leading(self) -> np.ndarray:
        """For each row, the name of the column that contributes most."""
        return self.columns[self.contributions.argmax(axis=1)]


class PCAMonitor(OutlierMixin, BaseEstimator):
    """Tell when the rows of a log stop being like the normal ones, and which column did it.

    `fit` learns from normal rows, and `watch` scores the rows that follow. Rows are in order of
    time, and each is judged together with those just before it. NaN or a mask marks a gap, and an
    infinity is refused. All is computed in float64, whatever JAX's settings. Below, n is the number
    of columns. See docs/guides/monitor.md.

    Args:
        false_alarm_rate: The share of normal rows that should raise an alarm.
        n_components: How many principal directions count towards `t2` and not `spe`. By default,
            those with more than the mean variance. The score does not depend on it.
        memory: Each column's normal level follows slow drift, with a lag of this many rows.
        frozen: Follow no drift. This and `memory` may be changed between calls.
        rank: The most directions whose variances are modelled one by one. The rest share one.
        robust: Allow for shutdowns, wild values, counters, angles, rounding, dead sensors and
            several operating modes. A change takes effect at the next `fit`.
        accept_after: Call `accept` whenever an alarm has lasted this many rows. A real fault that
            lasts as long is accepted too, so this is off by default.

    Attributes:
        limit_: A score above this is an alarm.
        offset_: Minus the limit, as scikit-learn's outlier detectors have it.
        n_components_: The number of principal directions.
        mean_: Shape (n,). Each column's present normal level.
        scale_: Shape (n,). Each column's standard deviation in the normal rows. For a counter that
            `robust` has recognised, this and `mean_` describe its rate.

    >>> from oapca_jax.sklearn import PCAMonitor
    >>> X = np.random.default_rng(0).normal(size=(600, 4))
    >>> X[550:, 2] += 6
    >>> found = PCAMonitor().fit(X[:500]).watch(X[500:])
    >>> print(found.alarm[50:].all(), found.leading[-1], found.contributions.shape)
    True x2 (100, 4)
    """

    _state: MonitorState
    _is_robust = False

    def __init__(
        self,
        false_alarm_rate: float = 0.01,
        *,
        n_components: int | None = None,
        memory: float = Monitor.memory,
        frozen: bool = False,
        rank: int = Monitor.rank,
        robust: bool = False,
        accept_after: int | None = None,
    ) -> None:
        self.false_alarm_rate = false_alarm_rate
        self.n_components = n_components
        self.memory = memory
        self.frozen = frozen
        self.rank = rank
        self.robust = robust
        self.accept_after = accept_after

    def fit(self, X: Any, y: Any = None) -> Self:
        """Start afresh from rows of normal running, X of shape (rows, n). `y` is ignored.

        A false-alarm rate of 1/m needs m rows. Fewer get a warning, and fewer than m/10, or than
        10, are refused.
        """
        with draft_of(self) as model, jax.enable_x64(True):
            model._is_robust = bool(model.robust)
            state, found = model._monitor().init_and_survey(model._validated(X, reset=True))
            model._keep(state)
        messages = model._remarks().on_normal_rows(found)
        if empty := ", ".join(model._names()[np.isinf(model.scale_)]):
            messages.append(f"never judged, as they have no value in the normal rows: {empty}")
        for message in messages:
            warnings.warn(message, stacklevel=2)
        return self

    def watch(self, X: Any) -> Watched:
        """Score the next rows, X of shape (rows, n), and follow their drift.

        It goes on from the last call, and any split into calls gives the same bits.

        Returns:
            An object with these arrays.

            - `score`, `alarm`, shape (rows,): the score, and whether it is above `limit_`.
            - `t2`, `spe`, shape (rows,): the parts of the score inside and outside the principal
              directions. They sum to it.
            - `contributions`, shape (rows, n): each column's part of the score. They sum to it.
            - `columns`, shape (n,): the columns' names, or x0, x1 and so on if X has none.
            - `leading`, shape (rows,): the name of the column that contributes most.
            - `dead`, shape (rows, n): whether the column has been stuck or missing for too long.
            - `accepted`, shape (rows,): whether an alarm has just lasted `accept_after` rows.
        """
        with draft_of(self) as model:
            state, found = model._judge(X)
            for message in model._remarks().on_judged_rows(model._state.lately, state.lately):
                warnings.warn(message, stacklevel=2)
            model._keep(state)
        return Watched(**found._asdict(), **vars(found), columns=model._names())

    def accept(self) -> Self:
        """Take the level of the coming rows as normal, as after a repair. The limit stays."""
        with draft_of(self) as model:
            check_is_fitted(model)
            model._state = model._monitor().accept(model._state)
        return self

    def score_samples(self, X: Any) -> np.ndarray:
        """Minus the score that `watch` would give: shape (rows, n) to (rows,).

        Like `decision_function` and `predict`, it leaves the monitor as it was.
        """
        return -snapshot(self)._judge(X)[1].score

    def decision_function(self, X: Any) -> np.ndarray:
        """The limit less the score, which is negative for an alarm: shape (rows, n) to (rows,)."""
        model = snapshot(self)
        return model.score_samples(X) - model.offset_

    def predict(self, X: Any) -> np.ndarray:
        """−1 for an alarm, and otherwise 1: shape (rows, n) to (rows,)."""
        return np.where(self.decision_function(X) < 0, -1, 1)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_version": PICKLE_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if (version := state.pop("_version")) > PICKLE_VERSION:
            raise InputError(
                f"this PCAMonitor was pickled in format version {version}, newer than the "
                f"{PICKLE_VERSION} that this release reads: upgrade oapca_jax"
            )
        if "_state" in state:
            state["_state"] = upgraded(state["_state"])
        super().__setstate__({"robust": False, "accept_after": None} | state)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _monitor(self) -> Monitor:
        k = self.n_components
        k = k if k is None else checks.whole_number("n_components", k)
        settings = self.memory, bool(self.frozen), self.rank, self._is_robust, self.accept_after
        return Monitor(self.false_alarm_rate, k, *settings)

    def _remarks(self) -> Remarks:
        return Remarks([*getattr(self, "_labels", self._names())], self._is_robust)

    def _judge(self, X: Any) -> tuple[MonitorState, Any]:
        check_is_fitted(self)
        with jax.enable_x64(True):
            return scan_rows(
                Monitor.step, self._monitor(), self._state, self._validated(X, reset=False)
            )

    def _validated(self, X: Any, *, reset: bool) -> np.ndarray:
        check_labels(self, X, reset=reset)
        # scikit-learn's checks would drop a mask.
        X = checks.as_array("X", X) if np.ma.isMaskedArray(X) else X
        options = {"ensure_all_finite": "allow-nan", "ensure_min_samples": int(reset)}
        return validate_data(self, X, reset=reset, dtype=np.float64, **options)

    def _names(self) -> np.ndarray:
        if hasattr(self, "feature_names_in_"):
            return self.feature_names_in_
        return np.array([f"x{i}" for i in range(self.n_features_in_)], object)

    def _keep(self, state: MonitorState) -> None:
        # NumPy arrays keep their float64 through pickling, whatever JAX's settings.
        self._state = state = jax.tree.map(np.asarray, state)
        self.limit_, self.offset_ = float(state.normal.limit), -float(state.normal.limit)
        self.n_components_ = int(state.normal.is_principal.sum())
        self.scale_ = np.array(state.normal.scale)
        unit = np.where(np.isinf(self.scale_), np.nan, self.scale_)
        self.mean_ = np.asarray(state.normal.mean) + np.asarray(state.drift) * unit
