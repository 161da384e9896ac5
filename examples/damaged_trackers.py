"""Error against time for every tracker that takes gaps, on damaged rows whose subspace jumps."""

import jax

import oapca_jax as oa

K = 3


def stream(key: jax.Array, missing: float, outliers: float) -> oa.Stream:
    rows_key, damage_key = jax.random.split(key)
    xs, bases = oa.data.subspaces(rows_key, n=30, rank=K, rounds=800, changes=1, noise=0.01)
    damaged = oa.data.damage(damage_key, xs, missing=missing, bad_entries=outliers)
    return oa.Stream(damaged, bases, clean=xs)


trackers = {
    "robust Tracker": oa.Tracker(oa.AutoPCA(K), center=False, robust=True),
    "Tracker": oa.Tracker(oa.AutoPCA(K), center=False),
    "Grouse": oa.Grouse(K),
    "Petrels": oa.Petrels(K),
    "Grasta": oa.Grasta(K),
    "Opast in a Tracker": oa.Tracker(oa.Opast(K), center=False),  # Alone it skips rows with gaps.
}
result = oa.study(
    trackers,
    stream,
    conditions={"outliers": [0.0, 0.05], "missing": [0.0, 0.5, 0.8]},
    seeds=4,
    metrics=["subspace_distance", "clean_loss", "seconds"],
    curve_points=80,
)
result.plot_curves("subspace_distance").savefig("damaged_trackers.png")
for metric in ("clean_loss", "seconds"):
    summary = result.summary(metric)
    table = summary.pivot(index=["outliers", "missing"], columns="learner", values="mean")
    print(metric, table.reset_index().to_markdown(index=False, floatfmt=".3g"), sep="\n\n")
