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

    Adaptive regret is the most by which a learner trails the best fixed choice on any interval of
    rounds. The command writes verify.csv, and with a SOURCE also a map of the regret, verify.png.

    Args:
        source: The data, as for the other commands. Without it, each theorem is checked on four
            built-in streams.
        theorem: Which of the paper's theorems to check: 1 (experts), 3 (PCA), 4 or 5 (variance on
            the sphere), or 6 (on the simplex). By default 3 with a SOURCE, and all without.
        k: The number of components, or for Theorem 1 the number of experts left out.
        eta: With a SOURCE, a step size to use instead of the theorem's.
        alpha: With a SOURCE, a fixed share to use instead of the theorem's.
        losses: With a SOURCE, a file with one column: your own algorithm's loss in each round.
            These are checked in place of the built-in learner's.
        share: --no-share checks a learner without a fixed share against the same bounds, to show
            that the check can fail.
        strict: Also exit 1 if a check has no verdict, or its bounds were too large to be broken.
        rounds: Without a SOURCE, the number of rows in each built-in stream.
        worst_case: Without a SOURCE, also check each theorem on a stream of up to 500 rounds that
            is optimised to make the regret large.
        max_intervals: The most intervals that the search for the worst one may solve. By default
            a million up to 20 columns, and fewer for wider rows.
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
