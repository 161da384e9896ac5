"""The rules that make a learner safe under `jit`, `scan` and `vmap`, on the trial's own stream."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from oapca_jax.core import checks
from oapca_jax.core.learner import Learner
from oapca_jax.core.programs import program_text, shapes_of
from oapca_jax.core.run import run
from oapca_jax.core.tracing import structure_of
from oapca_jax.problems import Experts
from oapca_jax.testing import inspection
from oapca_jax.testing.rules import blaming, require
from oapca_jax.testing.trial import Trial

# The checks run in float64. This leaves room for what an eigensolver makes of its rounding.
TOLERANCE = 1e-7
GAPS = 6


def structure(trial: Trial) -> None:
    learner, x = trial.learner, trial.xs[0]
    first = jax.eval_shape(lambda: learner.init(x))
    after = jax.eval_shape(learner.step, first, x, jax.random.key(0))[0]
    require(after == first, f"a round turned {first} into {after}")


def purity(trial: Trial) -> None:
    learner, x = trial.learner, trial.xs[0]

    def first_round(learner: Learner[Any], x: Any) -> Any:
        state = learner.init(x)
        leaves, tree = jax.tree.leaves(state), structure_of(state)
        result = learner.update(state, x)
        after, after_tree = jax.tree.leaves(state), structure_of(state)
        is_kept = after_tree == tree and all(a is b for a, b in zip(after, leaves, strict=True))
        require(is_kept, "update changed its argument in place; return a new container")
        return jax.tree.leaves(result)

    first, second = (program_text(first_round, learner, x) for _ in range(2))
    message = "equal calls gave other results; keep counters and random keys in the state"
    require(first == second, message)
    again = trial.run(trial.xs, learner.init(x))[0]
    require(_agree(again, trial.warm, 0), message)


def dtypes(trial: Trial) -> None:
    for given, working in (("float32", "float32"), ("float64", "float64"), ("int8", "float64")):
        xs = jax.ShapeDtypeStruct(trial.xs.shape, given)
        result = shapes_of(run, trial.learner, xs)
        for where, leaf in jax.tree.leaves_with_path({"state": result[0], "info": result[1]}):
            is_stray = leaf.dtype in (np.float32, np.float64) and leaf.dtype != working
            name = jax.tree_util.keystr(where, simple=True, separator=".")
            require(not is_stray, f"{name} is {leaf.dtype} on {given} input; build it in dtype")


def step_equals_run(trial: Trial) -> None:
    last, trace = trial.run(trial.xs, trial.warm)
    # One round more shows that the last states agree, whatever signs their eigenvectors have.
    infos = [info for _, _, info in trial.steps(trial.xs[[*range(len(trial.xs)), 0]], trial.warm)]
    stacked = jax.tree.map(lambda *values: np.stack(values), *infos[:-1])
    require(_agree(_paid(trace), _paid(stacked)), "the two report other losses")
    following = trial.learner.step(last, trial.xs[0])[1]
    require(_agree(_paid(following), _paid(infos[-1])), "the two end in other states")


def lanes(trial: Trial) -> None:
    streams = np.stack([trial.xs, trial.xs[::-1]])
    twice = jax.tree.map(lambda leaf: jnp.stack([leaf, leaf]), trial.learner)
    traces = jax.vmap(lambda one, xs: run(one, xs, state=trial.warm)[1])(twice, streams)
    alone = np.stack([trial.run(xs, trial.warm)[1].loss for xs in streams])
    require(_agree(traces.loss, alone), "a lane's losses are not those of its own run")


def rows_not_finite(trial: Trial) -> None:
    learner, x = trial.learner, trial.xs[0]
    one_infinite, one_gap = x.copy(), x.copy()
    one_infinite.flat[1], one_gap.flat[1] = -np.inf, np.nan
    for bad in (np.full_like(x, np.nan), one_infinite, one_gap):
        after, info = learner.step(trial.warm, bad)
        if info.valid and bad is one_gap:
            is_finite = np.isfinite([info.loss, learner.step(after, x)[1].loss]).all()
            require(is_finite, "it accepts a gap, and then its losses are not finite")
            if x.ndim == 1:
                _pays_for_the_rest(trial)
            continue
        require(not info.valid and info.loss == 0, "one that is not finite was not flagged at 0")
        require(_agree(after, trial.warm, 0), "one that is not finite changed the state")
    xs = trial.xs.copy()
    xs[1] = np.nan
    stepped = [info.loss for _, _, info in trial.steps(xs, trial.warm)]
    trace = trial.run(xs, trial.warm)[1]
    require(not trace.valid[1] and _agree(trace.loss, np.array(stepped)), "scan does not skip")


def _pays_for_the_rest(trial: Trial) -> None:
    """A row with a gap costs at least what it would with the kindest value in the gap."""
    for gap in range(min(trial.n, GAPS)):
        rows = np.repeat(np.abs(trial.xs[gap % len(trial.xs)])[None], 4, axis=0)
        rows /= 2 * max(float(np.linalg.norm(rows[0])), 1)
        rows[:, gap] = np.nan, 0, 0.25, 0.5
        paid, *filled = (float(trial.learner.step(trial.warm, x)[1].loss) for x in rows)
        # The loss is a line or a parabola in the missing value.
        slope, curvature = (filled[2] - filled[0]) / 2, filled[0] - 2 * filled[1] + filled[2]
        if isinstance(trial.problem, Experts) or curvature < TOLERANCE:
            least = min(filled) if isinstance(trial.problem, Experts) else 0
        else:
            least = filled[1] - slope**2 / (2 * curvature)
        require(
            paid >= least - inspection.TOLERANCE * (1 + max(filled)),
            f"it pays {paid:.6g} for a row with a gap, which costs {least:.6g} at its best filling",
        )


def losses_in_range(trial: Trial) -> None:
    rounds = list(trial.steps(trial.xs, trial.first))
    valid = np.array([info.valid for _, _, info in rounds], bool)
    with blaming(trial.learner, "skipped rows"):
        inspection.require_played(trial.problem, trial.xs, valid)
    if valid.any():
        paid_for = np.array([trial.deviation(state, x) for state, x, _ in rounds])
        losses = np.array([info.loss for _, _, info in rounds])
        inspection.require_in_range(trial.problem, paid_for[valid], losses[valid], "loss")


def _agree(found: Any, expected: Any, tolerance: float = TOLERANCE) -> bool:
    def numbers(tree: Any) -> list[np.ndarray]:
        leaves = jax.tree.leaves(tree)
        return [
            np.asarray(jax.random.key_data(v) if checks.is_key(v) else v, float) for v in leaves
        ]

    return all(
        a.shape == b.shape and np.allclose(a, b, tolerance, tolerance, equal_nan=tolerance == 0)
        for a, b in zip(numbers(found), numbers(expected), strict=True)
    )


def _paid(info: Any) -> Any:
    return info.loss, info.valid, info.components_loss
