"""What `OnlinePCA` has learned. Each attribute is worked out when it is first read."""

from collections.abc import Iterable
from typing import Any

import jax
import numpy as np
from sklearn.utils.validation import check_is_fitted

from oapca_jax.errors import InputError
from oapca_jax.learners import streaming
from oapca_jax.learners.tracking.tracker import Tracker, TrackerState
from oapca_jax.sklearn import edits
from oapca_jax.sklearn.sharing import snapshot
from oapca_jax.sklearn.variances import Shares, Variances


class _Reported:
    """An attribute that is read from the report, unless the user has assigned it since the fit."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, model: "Reports | None", owner: type) -> Any:
        return self if model is None else snapshot(model)._reported(self._name)


class Reports:
    components_ = _Reported()
    mean_ = _Reported()
    explained_variance_ = _Reported()
    explained_variance_ratio_ = _Reported()
    singular_values_ = _Reported()
    noise_variance_ = _Reported()
    var_ = _Reported()

    _tracker: Tracker
    _state: TrackerState
    _variances: Variances
    _pending: tuple[np.ndarray, ...]
    """Rows that follow the state. A call of the compiled program costs more than a row does."""
    _read: dict[str, Any]
    """What has been worked out from those four, which reading never changes."""

    def get_covariance(self) -> np.ndarray:
        """The covariance of probabilistic PCA, as in scikit-learn.

        It has `explained_variance_` along each component, and `noise_variance_` in every other
        direction and wherever that is more.
        """
        model = snapshot(self)
        return model._matrix(*model._model_variances())

    def get_precision(self) -> np.ndarray:
        """The inverse of `get_covariance()`."""
        model = snapshot(self)
        (along, beside), (k, n) = model._model_variances(), np.shape(model.components_)
        least = beside if k < n else along.min()
        # Where components are left out, the noise is a difference of sums, good only to rounding.
        rounding = 4 * np.finfo(along.dtype).eps ** (1 if k < n else 2) * along.sum()
        if not least > rounding:
            raise InputError(
                "the covariance has no inverse, as the remembered rows do not vary in every "
                "direction: fit more rows, or keep fewer components"
            )
        return model._matrix(1 / along, 1 / least if k < n else 0)

    def _model_variances(self) -> tuple[np.ndarray, Any]:
        return np.maximum(self.explained_variance_, self.noise_variance_), self.noise_variance_

    def _matrix(self, along: np.ndarray, beside: Any) -> np.ndarray:
        axes = np.asarray(self.components_)
        return axes.T * (along - beside) @ axes + beside * np.eye(axes.shape[1], dtype=axes.dtype)

    def _hold(self, state: TrackerState, variances: Variances, *pending: np.ndarray) -> None:
        self._state, self._variances, self._pending, self._read = state, variances, pending, {}
        for name in _NAMES & vars(self).keys():
            delattr(self, name)

    def _after(self, chunks: Iterable[np.ndarray]) -> tuple[TrackerState, Variances]:
        """The state and the variances that follow those held, after these rows."""
        state, variances = self._state, self._variances
        with jax.enable_x64(True):
            for played, rows, guesses in streaming.learn(self._tracker, self._state, chunks):
                state, variances = played, variances.add(rows, guesses, self._tracker.memory)
        return state, variances

    def _caught_up(self) -> tuple[TrackerState, Variances]:
        if "_state" not in vars(self):
            check_is_fitted(self)
        if not self._pending:
            return self._state, self._variances
        if "caught up" not in self._read:
            rows = np.concatenate(self._pending)
            self._read["caught up"] = (len(rows) == 1 and self._after_one(rows)) or self._after(
                [rows]
            )
        return self._read["caught up"]

    def _after_one(self, rows: np.ndarray) -> tuple[TrackerState, Variances] | None:
        with jax.enable_x64(True):
            state = streaming.learn_ordinary(self._tracker, self._state, rows[0])
        return state and (state, self._variances.add(rows, rows, self._tracker.memory))

    def _reported(self, name: str) -> Any:
        if name not in getattr(self, "_read", ()):
            # Of two threads that read at once, both get the array that is kept.
            for key, value in self._worked_out(name).items():
                self._read.setdefault(key, value)
        return self._read[name]

    def _worked_out(self, name: str) -> dict[str, Any]:
        state, variances = self._caught_up()
        if name in _IN_THE_STATE:
            return {name: np.array(getattr(state, _IN_THE_STATE[name]))}
        axes, is_centred = np.asarray(state.axes), self._tracker.center
        shares = variances.shares(axes, centred=is_centred)
        with np.errstate(over="ignore"):
            found = _attributes(shares, variances.rows, is_centred)
            return {key: axes.dtype.type(value) for key, value in found.items()}

    def _edits(self) -> dict[str, Any]:
        """The mean and the components, where they were assigned or changed in place."""
        held = self._read | vars(self)
        return {
            name: held[name]
            for name, field in _IN_THE_STATE.items()
            if name in held and not _is_same(held[name], getattr(self._caught_up()[0], field))
        }

    def _shown(self) -> TrackerState:
        """The state that has the mean and the components which the user sees."""
        state, edited = self._caught_up()[0], self._edits()
        if "mean_" in edited:
            state = edits.with_mean(state, edited["mean_"])
        return edits.with_axes(state, edited["components_"]) if "components_" in edited else state

    def _deviations_along(self) -> np.ndarray:
        """The roots of `explained_variance_`, even where that is out of range."""
        roots, variances = self._reported("roots"), self.explained_variance_
        limits = np.finfo(roots.dtype)
        with np.errstate(over="ignore"):
            is_own = np.shape(variances) == roots.shape and np.allclose(
                variances, roots**2, 4 * limits.eps, limits.tiny
            )
        return roots if is_own else np.sqrt(variances)


_IN_THE_STATE = {"components_": "axes", "mean_": "mean"}
_NAMES = {name for name, value in vars(Reports).items() if isinstance(value, _Reported)}


def _is_same(shown: Any, held: Any) -> bool:
    shown, held = np.asarray(shown), np.asarray(held)
    return shown.shape == held.shape and shown.tobytes() == held.tobytes()


def _attributes(shares: Shares, rows: int, is_centred: bool) -> dict[str, Any]:
    along, columns, total, unit = shares
    unbiased = rows / (rows - 1) if is_centred and rows > 1 else 1
    deviations, others = np.sqrt(unbiased * along) * unit, len(columns) - len(along)
    noise = max(total - along.sum(), 0) / others if others else 0
    return {
        "explained_variance_": deviations**2,
        "explained_variance_ratio_": along / total if total else along,
        "singular_values_": np.sqrt(rows * along) * unit,
        "noise_variance_": noise * unbiased * unit * unit,
        "var_": columns * unit * unit,
        "roots": deviations,
    }
