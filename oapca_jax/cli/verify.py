"""`oapca verify`."""

from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

from oapca_jax.cli.options import Output, Reading, Scale, Seed

VIOLATED = 1


def verify(
    source: Annotated[str | None, Parameter(allow_leading_hyphen=True)] = None,
    /,
    *,
    theorem: Literal[1, 3, 4, 5, 6] | None = None,
    k: int = 2,
    eta: float | None = None,
    alpha: float | None = None,
    losses: Path | None = None,
    share: Annotated[bool, Parameter(negative="--no-share")] = True,
    strict: bool = False,
    rounds: int = 20_000,
    worst_case: bool = False,
    max_intervals: int | None = None,
    scale: Scale = "none",
    seed: Seed = 0,
    reading: Reading = Reading(),
    output: Output = Output(),
) -> int:
    """Check exact adaptive regret against the bounds, and exit 1 if one is violated.

    Args:
        source: A stream, as for compare. Without one, every theorem meets every adversary.
        theorem: 1 experts, 3 PCA (the default with a source), 4 or 5 sphere, 6 simplex.
        k: The components, or the experts left out.
        eta: With a source, a step size to use instead of the theorem's.
        alpha: Likewise a fixed share.
        losses: With a source, a file of your own algorithm's losses to hold to the bounds.
        share: --no-share holds a learner without fixed share to the same bounds, as a control.
        strict: Also exit 1 if some check could not have failed, or has no verdict.
        rounds: Without a source, the length of the streams.
        worst_case: Without a source, also optimise a stream of up to 500 rounds for each theorem.
        max_intervals: The work limit of the search for the worst interval.
    """
    from oapca_jax.apps import verify as verifying
    from oapca_jax.apps.sources import key_of
    from oapca_jax.cli.report import Report, aligned, progress
    from oapca_jax.errors import InputError

    report = Report(output, source, "verify.csv", *["verify.png"] * bool(source))
    if source is None:
        if (eta, alpha, losses) != (None, None, None):
            raise InputError("--eta, --alpha and --losses need a SOURCE")
        numbers = [theorem] if theorem else [1, 3, 4, 5, 6]
        suite = verifying.suite(numbers, k, rounds, key_of(seed), share, max_intervals, worst_case)
        total = (verifying.CHECKS_A_THEOREM + worst_case) * len(numbers)
        checks, about = list(progress(total, "check", suite)), {}
    elif worst_case:
        raise InputError("--worst-case makes its own streams: leave out the SOURCE")
    else:
        from oapca_jax import plots, run

        xs, read = verifying.read_observations(source, theorem or 3, reading, scale, seed)
        tuning = verifying.tuned(theorem or 3, k, xs, eta=eta, alpha=alpha)
        learner = tuning.learner()
        own = verifying.losses_to_check(learner, xs, losses, share)
        check = verifying.Check.of(tuning, source, xs, own, max_intervals)
        paid = run(learner, xs)[1].loss if own is None else own
        title = f"{source}: η = {learner.eta:.3g}, α = {learner.alpha:.2g}"
        report.figure("verify.png", plots.regret_map(learner, xs, paid, title, check.outcome.worst))
        checks, about = [check], {"read": read, **check.as_json()}

    rows = [row for check in checks for row in check.rows()]
    report.table("verify.csv", verifying.COLUMNS, rows)
    holds, informative, needed, sentence = verifying.overall(checks)
    verdict = {"holds": holds, "informative": informative, "rounds_needed": needed}
    notes = dict.fromkeys(f"Note: {note}." for check in checks for note in check.outcome.notes)
    report.finish(
        about | verdict | {"checks": [check.as_json() for check in checks]},
        aligned(verifying.COLUMNS, rows),
        "",
        *notes,
        sentence,
    )
    return VIOLATED if holds is False or (strict and not informative) else 0
