"""How tight and how fast the certificate is, and what StronglyAdaptivePCA loses."""

import argparse
import functools
import pickle
import time
import warnings
from typing import Any

import jax
import numpy as np

import oapca_jax as oa
from experiments.common import markdown, publish, shown
from oapca_jax.learners.auto.strongly_adaptive_pca import ETAS

K, LONG, CHUNK = 2, 10**6, 50_000


def losses(learner: oa.Learner, xs: np.ndarray) -> np.ndarray:
    return np.asarray(oa.run(learner, xs)[1].loss)


def tightness_cells(regret: float, is_exact: bool, certified: float) -> list[str]:
    least, most = ("", "") if is_exact else ("≥", "≤")
    return [f"{least}{regret:.2f}", f"{certified:.2f}", f"{most}{certified / regret:.2f}"]


def tightness() -> None:
    rows = []
    for name in ("yale-b", "motes-light", "msci", "nyse-o"):
        xs = oa.data.load_named(name)
        for learner in (oa.AdaptivePCA(K, 5.0, 1e-4), oa.AutoPCA(K)):
            paid = losses(learner, xs)
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                found = oa.adaptive_regret(learner, xs, paid, max_intervals=100_000)
            certified = oa.regret_certificate(learner, xs, paid)
            cells = tightness_cells(found.value, found.exact, certified)
            rows.append([name, f"`{type(learner).__name__}`", *cells])
    header = ["Stream", "Learner", "Regret", "Certificate", "Ratio"]
    publish("certificates.md", "tightness", markdown(header, rows))


def speed() -> None:
    xs = np.asarray(oa.data.toy(jax.random.key(0), segments=10, length=LONG // 10, noise=0.05))
    learner = oa.AdaptivePCA(K, 1.0, 1e-5)
    state, running = learner.init(xs[0]), oa.RunningCertificate(learner)
    jax.block_until_ready(oa.run(learner, xs[:CHUNK], state=state))
    playing, certifying, rows = 0.0, 0.0, []
    for chunk in np.split(xs, LONG // CHUNK):
        first = time.perf_counter()
        state, trace = jax.block_until_ready(oa.run(learner, chunk, state=state))
        second = time.perf_counter()
        value = running.add(chunk, trace.loss).value
        playing, certifying = playing + second - first, certifying + time.perf_counter() - second
        if running.rounds in (LONG // 10, LONG):
            held = f"{len(pickle.dumps(running)) / 1e6:.2f} MB"
            ratio = f"{certifying / playing:.2f}"
            rows.append([f"{running.rounds:,}", f"{value:,.0f}", ratio, held])
    header = ["Rounds", "Certificate", "Time, over that of the run", "Held between chunks"]
    publish("certificates.md", "speed", markdown(header, rows))


@functools.partial(jax.jit, static_argnames="k")
def member_loss(xs: Any, k: int, eta: float) -> Any:
    member = oa.AdaptivePCA(k, eta, lambda t: 1 / ((xs.shape[1] - k) * (t + 2.0)))
    return oa.run(member, xs)[1].loss.sum()


def members() -> None:
    rows = []
    for name in oa.data.NAMES:
        xs = oa.data.load_named(name)
        best, eta = min((float(member_loss(xs, K, eta)), eta) for eta in ETAS)
        total = losses(oa.StronglyAdaptivePCA(K), xs).sum()
        member = f"{best:.1f} ({shown(eta, ETAS)})"
        rows.append([name, f"{total:.1f}", member, f"{total / best:.3f}"])
    header = ["Stream", "`StronglyAdaptivePCA`", "Best member (η)", "Ratio"]
    publish("strongly-adaptive.md", "members", markdown(header, rows))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (tightness, speed, members)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    for part in [parts[only]] if only else parts.values():
        part()
