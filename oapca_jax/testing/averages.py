"""The rules that no single answer can break: the mean of the draws, and where components lie."""

import math
from collections.abc import Sequence

import numpy as np

from oapca_jax.core.learner import defines
from oapca_jax.regret import samples
from oapca_jax.testing.inspection import TOLERANCE, Inspection
from oapca_jax.testing.probes import BLOCK, ask
from oapca_jax.testing.rules import require

# A mean of FEW draws that is this many deviations off is tested again, on MANY fresh ones.
FEW, MANY, SUSPICIOUS = 1000, 30_000, 2.5
FALSE_ALARM = 1e-9
# Eigenvalues of M that are closer than this do not say which directions the learner prefers.
CLEAR_GAP, LEAST_STATES = 0.05, 3


def check_draws(seen: Inspection, rng: np.random.Generator) -> None:
    """Compare the mean drawn loss with the loss, along three eigenvectors of the mean action."""
    if seen.action is None or not defines(seen.trial.learner, "drawn_loss"):
        return
    rows = seen.action.vectors[[0, -1, int(rng.integers(len(seen.action.values)))]]
    rows = samples.RADIUS * (rows if seen.centre.ndim == 1 else samples.covariances(rows))
    for x, loss in zip(seen.centre + rows, seen.action.costs(rows), strict=True):
        # Every draw costs from 0 to 1 here, which bounds the variance.
        variance = max(loss * (1 - loss), 0)
        error = abs(_mean_draw(seen, rng, x, FEW) - loss)
        if error <= SUSPICIOUS * math.sqrt(variance / FEW) + TOLERANCE:
            continue
        mean, level = _mean_draw(seen, rng, x, MANY), math.log(2 / FALSE_ALARM) / MANY
        with seen.rule("draws"):
            require(
                abs(mean - loss) <= math.sqrt(2 * variance * level) + level,  # Bernstein
                f"{MANY:,} draws cost {mean:.3g} on average where the loss is {loss:.3g}",
            )


def _mean_draw(seen: Inspection, rng: np.random.Generator, x: np.ndarray, count: int) -> float:
    """In batches of the size of the probes, whose program is compiled already."""
    xs = np.repeat(x[None], len(seen.probes.xs), axis=0)
    batches = rng.integers(2**32, size=(-(-count // len(xs)), len(xs)), dtype=np.uint32)
    answers = [ask(seen.trial.learner, seen.state, xs, seeds) for seeds in batches]
    return float(np.mean(np.array([one.sampled_loss for one in answers], float)))


def check_components(states: Sequence[Inspection], *, have_settled: bool = False) -> None:
    """Refuse components that lie where M is largest.

    One state is not enough. A mixture may show those of a member that the others outvote, and a
    learner that keeps its own key shows one subspace and plays another until it has settled.
    """
    places = [(seen, place) for seen in states if (place := _places(seen)) is not None]
    if have_settled:
        is_wrong = bool(places) and all(worst > 0.5 for _, (_, worst) in places)
    else:
        at_top = [mean > 1 - CLEAR_GAP for seen, (mean, _) in places if _is_mixture(seen)]
        is_wrong = len(at_top) >= LEAST_STATES and bool(np.mean(at_top) > 0.5)
    if is_wrong:
        with places[-1][0].rule("components"):
            raise AssertionError("they lie where it pays most, so they are not what it keeps")


def _places(seen: Inspection) -> tuple[float, float] | None:
    """What the components cost together, and the costliest one: 0 is the least, and 1 the most."""
    if seen.action is None or seen.held is None:
        return None
    values = seen.action.values
    held = seen.held if len(values) == seen.trial.n else seen.held[: BLOCK // 3]
    k, costs = len(held), np.linalg.eigvalsh(np.nan_to_num(held @ seen.action.matrix @ held.T))
    if values[-1] - values[k - 1] < CLEAR_GAP:
        return None
    together = (costs - values[:k]).sum() / (values[-k:] - values[:k]).sum()
    return together, (costs[-1] - values[k - 1]) / (values[-1] - values[k - 1])


def _is_mixture(seen: Inspection) -> bool:
    values = np.zeros(1) if seen.action is None else seen.action.values
    is_whole = len(values) == seen.trial.n
    return is_whole and bool(np.any(values * (1 - values) > CLEAR_GAP / 10))
