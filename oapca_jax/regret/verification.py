"""A run's exact adaptive regret, against every bound that applies to it."""

import dataclasses
import math
from collections.abc import Iterable, Mapping
from typing import Any, cast

import jax
import numpy as np
from jax.typing import ArrayLike

from oapca_jax.core import checks, guards
from oapca_jax.core.claims import Claims, Evidence
from oapca_jax.core.info import Info
from oapca_jax.core.learner import Learner, defines, problem_of, require_learner
from oapca_jax.errors import InputError, ProtocolError
from oapca_jax.regret import measure, playing
from oapca_jax.regret.certificate import narrowed
from oapca_jax.regret.skipping import require_paid, require_played
from oapca_jax.regret.verdict import NAMED, Verification, rounds_until_informative

# A stream this near to the assumptions is inside them, as far as float64 can tell.
INSIDE = 1e-13


def verify(
    learner: Learner[Any],
    xs: ArrayLike,
    losses: ArrayLike | None = None,
    *,
    start: Any = None,
    state: Any = None,
    max_intervals: int | None = None,
) -> Verification:
    """Run a learner in float64, and check its exact adaptive regret against its bounds.

    On a stream that is outside the assumptions by less than 1e-6, the paper's four learners widen
    their bounds to match. A broken bound is checked again on the nearest stream inside, and is
    withdrawn with a note unless it is broken there too.

    A learner that centres rows or fills gaps, such as `Tracker`, does not pay for the raw rows. Its
    regret comes with a note that says so, no bound applies, and only negative losses are refused.

    Args:
        learner: The learner whose bounds are checked.
        xs: The stream, in shape (T, n), or (T, n, n) for covariances.
        losses: Another algorithm's losses, in shape (T,), to check in place of the learner's own.
        start: Begin here, as `init(x, start)` does. The paper's four learners have bounds from any
            start. Another learner's `bounds` and `claims` lapse away from its first state, with a
            note, and only what it gives through `claims_from` applies.
        state: Likewise, go on from this state, in its dtype. Only the rounds of `xs` count.
        max_intervals: The work limit of `adaptive_regret`. If the search stops there with no
            verdict, `regret_certificate` narrows the range that the regret lies in. The limit does
            not count that work.

    Raises:
        InputError: If the learner has bounds and `xs` is more than 1e-6 outside their assumptions,
            if the learner skips a finite row, or if a loss is one that no action could have. The
            message names the round. For float32 and text files, a loss may be off by 1e-4 of the
            most that its round can cost, plus 1e-6 of the most that any round can (up to 1e-6).

    >>> learner = oa.theorem(1, n=2, k=1, horizon=400).learner
    >>> xs = np.repeat(np.eye(2), 200, axis=0)
    >>> found = oa.verify(learner, xs)
    >>> found.holds, found.informative
    (True, True)
    >>> oa.verify(learner, xs, losses=xs[:, 1]).holds  # never leaving the second expert
    False
    >>> oa.verify(learner, xs, state=oa.run(learner, xs)[0]).holds
    True
    """
    problem = problem_of(require_learner(learner))
    stream = problem.host_stream(xs)
    if start is not None and state is not None:
        raise InputError("give verify a start or a state, and not both")
    if _makes_claims(learner):
        problem.check_assumptions(stream)
    with jax.enable_x64(True):
        origin = playing.origin(learner, stream[0], start, state)
        found = _verify(learner, stream, losses, origin, max_intervals)
        if found.holds is not False:
            return found
        inside = problem.moved_inside(stream)
        if np.abs(inside - stream).max() <= INSIDE:
            return found
        again = _verify(learner, inside, losses, origin, max_intervals, is_checked=True)
    return _without_artefacts(found, again)


def _verify(
    learner: Learner[Any],
    stream: np.ndarray,
    given: ArrayLike | None,
    origin: playing.Origin,
    limit: int | None,
    is_checked: bool = False,
) -> Verification:
    problem, name = problem_of(learner), type(learner).__name__
    fixed = problem.on(stream)
    losses, trace, is_altered = playing.play(learner, stream, fixed, given, origin.state)
    if trace is None:
        require_paid(learner, stream, fixed, losses)
    else:
        require_played(learner, stream, trace.valid)
    if not is_checked:
        whose = f"the loss that {name} reports" if given is None else "the loss"
        is_free = is_altered | ~np.isfinite(stream).reshape(len(stream), -1).all(axis=1)
        measure.require_possible(fixed, losses, is_free, whose)

    worst, best_loss = measure.worst_interval(fixed, losses, limit), fixed.best().loss
    evidence = _evidence(learner, stream, best_loss, trace, origin)
    claimed, notes = Claims({}, (_altered(name),)) if is_altered else _claims(learner, evidence)
    if not claimed and not notes:
        notes += (f"no regret bound applies to {name}",)
    if claimed and Verification(worst, math.inf).within(min(claimed.values())) is None:
        worst = narrowed(problem, stream, losses, worst)
    if not worst.exact:
        notes += (measure.unfinished(worst),)
    largest = float(fixed.loss_range()[1].sum() - best_loss)
    found = _with_claims(Verification(worst, largest), Claims(claimed, notes))
    if len(found.vacuous) < len(claimed) or not claimed:
        return found
    return dataclasses.replace(found, rounds_needed=_rounds_needed(learner, evidence, found))


def claims_on(
    learner: Learner[Any], stream: np.ndarray, best_losses: Iterable[float]
) -> list[Claims]:
    """What a learner claims of its own run on a stream, for each of some values of L*."""
    problem, name = problem_of(learner), type(learner).__name__
    with jax.enable_x64(True):
        try:
            if not _makes_claims(learner):
                raise InputError("it makes no claims")
            problem.check_assumptions(stream)
        except InputError as error:
            return [_no_claims(name, error) for _ in best_losses]
        _, trace, is_altered = playing.play(learner, stream, problem.on(stream), None, None)
        evidence = _evidence(learner, stream, 0, trace, playing.Origin())
        try:
            require_played(learner, stream, cast(Info, trace).valid)
        except InputError as error:
            return [_no_claims(name, error) for _ in best_losses]
        if is_altered:
            return [Claims({}, (_altered(name),)) for _ in best_losses]
        return [_claims(learner, evidence._replace(best_loss=max(b, 0))) for b in best_losses]


def _no_claims(name: str, reason: InputError) -> Claims:
    return Claims({}, (f"no regret bound applies to {name}: {reason}",))


def _evidence(
    learner: Learner[Any], stream: np.ndarray, best_loss: float, trace: Any, origin: playing.Origin
) -> Evidence:
    evidence = Evidence(stream.shape[1], len(stream), max(best_loss, 0), trace, eps=origin.eps)
    if not _makes_claims(learner):
        return evidence
    state = None if origin.is_first else origin.state
    return evidence._replace(overshoot=problem_of(learner).overshoot(stream), state=state)


def _makes_claims(learner: Learner[Any]) -> bool:
    return any(defines(learner, hook) for hook in ("bounds", "claims", "claims_from"))


def _claims(learner: Learner[Any], evidence: Evidence) -> Claims:
    """The learner's claims. Those that assume its own first state say nothing of another."""
    if evidence.state is None:
        is_general = not defines(learner, "claims") and not defines(learner, "bounds")
        return _asked(learner, "claims_from" if is_general else "claims", evidence)
    claimed, notes = _asked(learner, "claims_from", evidence)
    usual = _asked(learner, "claims", evidence._replace(state=None)).bounds
    if not notes and (lapsed := [name for name in usual if name not in claimed]):
        notes += (
            f"{type(learner).__name__} claims {', '.join(lapsed)} only from its own first state: "
            "define claims_from for what holds from another",
        )
    return Claims(claimed, notes)


def _asked(learner: Learner[Any], hook: str, evidence: Evidence) -> Claims:
    with guards.calling(learner, hook if defines(learner, hook) else "bounds") as where:
        claimed, notes = getattr(learner, hook)(evidence)
    if not isinstance(claimed, Mapping) or not all(
        isinstance(name, str) and np.ndim(bound) == 0 for name, bound in claimed.items()
    ):
        raise ProtocolError(f"{where} must return a dict of names and numbers, got {claimed!r}")
    bounds = {
        name: checks.number(f"{name} of {where}", bound, lambda b: ~np.isnan(b), "a number")
        for name, bound in claimed.items()
    }
    return Claims(bounds, tuple(notes))


def _with_claims(found: Verification, claims: Claims) -> Verification:
    named: Any = {name: claims.bounds.get(name) for name in NAMED}
    others = tuple(item for item in claims.bounds.items() if item[0] not in NAMED)
    return dataclasses.replace(found, **named, notes=claims.notes, other_bounds=others)


def _rounds_needed(learner: Learner[Any], evidence: Evidence, found: Verification) -> int | None:
    def bounds_at(rounds: int) -> Mapping[str, float]:
        best_loss = evidence.best_loss * (rounds / evidence.rounds)
        longer = evidence._replace(rounds=rounds, best_loss=best_loss, trace=None)
        return _claims(learner, longer).bounds

    def least_at(rounds: int) -> float:
        return min((b for name, b in bounds_at(rounds).items() if name in names), default=math.inf)

    try:
        # A bound that depends on the trace cannot be foreseen.
        names = {name for name, _ in bounds_at(evidence.rounds).items() & found.bounds.items()}
        return rounds_until_informative(least_at, evidence.rounds, found.largest_regret)
    except Exception:  # A user's claims need not cope with a run that never took place.
        return None


def _without_artefacts(found: Verification, inside: Verification) -> Verification:
    """Withdraw each broken bound that is not also broken once the stream meets the assumptions."""
    withdrawn = [
        name
        for name, bound in found.bounds.items()
        if found.within(bound) is False and inside.within(inside.bounds.get(name)) is not False
    ]
    notes = tuple(
        f"the regret is above {name}, {found.bounds[name]:.6g}, but the stream is slightly outside "
        "the assumptions and no violation shows once it is moved inside, so that does not apply"
        for name in withdrawn
    )
    kept = {name: bound for name, bound in found.bounds.items() if name not in withdrawn}
    return _with_claims(found, Claims(kept, found.notes + notes))


def _altered(name: str) -> str:
    return (
        f"{name} pays for rows that it has centred or filled, and the best fixed action for the "
        "raw ones, so this regret compares unlike losses and no bound applies"
    )
