"""`oapca compare`."""

from oapca_jax.cli.options import Output, Reading, Scale, Seed, Source


def compare(
    source: Source,
    /,
    *,
    k: int = 2,
    eta: float = 1.0,
    alpha: float = 1e-5,
    max_rank: int = 128,
    scale: Scale = "ball",
    seed: Seed = 0,
    reading: Reading = Reading(),
    output: Output = Output(),
) -> None:
    """Run adaptive PCA beside the paper's three baselines.

    They are the same learner without a fixed share, PCA of all the rows so far (follow the leader),
    and the best fixed projection in hindsight. It prints each one's total loss, working rank and
    discarded weight, and writes the cumulative losses to compare.csv and compare.png. Follow the
    leader keeps 48 directions (more if k is above 20), so it is approximate on wider streams.

    Args:
        k: The number of principal components.
        eta: The step size: how far one row moves the learner.
        alpha: The fixed share: the part of all weight that is spread evenly again in each round,
            so that the learner can follow a change.
        max_rank: The most directions that the learner may store. It stores twice as many until
            its result is exact, or it reaches this limit.
    """
    import numpy as np

    from oapca_jax import AdaptivePCA, plots
    from oapca_jax.apps import compare as comparison
    from oapca_jax.apps import sources
    from oapca_jax.cli.report import Report, aligned

    learner = AdaptivePCA(k, eta, alpha)
    report = Report(output, source, "compare.csv", "compare.png")
    rows, read = sources.whole_stream(sources.open_source(source, reading, seed), scale)
    entries = comparison.compare(learner, rows, max_rank)

    curves = np.cumsum([entry.losses for entry in entries.values()], axis=1).T.tolist()
    report.table("compare.csv", ["round", *entries], ([t, *row] for t, row in enumerate(curves, 1)))
    losses = {comparison.TITLES[name]: entry.losses for name, entry in entries.items()}
    title = f"{source}: k = {k}, η = {eta:g}, α = {alpha:g}"
    report.figure(
        "compare.png", plots.cumulative_losses(losses, title, sources.CHANGES.get(source, ()))
    )

    totals = dict(zip(entries, curves[-1], strict=True))
    report.finish(
        {
            "read": read,
            "rows": rows.shape[0],
            "features": rows.shape[1],
            "skipped": int((~np.isfinite(rows).all(axis=1)).sum()),
            "settings": {"k": k, "eta": eta, "alpha": alpha},
            "loss": totals,
            "rank": {name: entry.rank for name, entry in entries.items() if entry.rank},
            "discarded": {name: entry.discarded for name, entry in entries.items() if entry.rank},
        },
        aligned(
            ["method", "total loss", "working rank", "discarded (0 is exact)"],
            (
                [comparison.TITLES[name], totals[name], entry.rank, entry.rank and entry.discarded]
                for name, entry in entries.items()
            ),
        ),
    )
