"""Theorem 3 holds on a stream that switches, and a learner with no fixed share breaks its bound."""

import dataclasses

import jax

import oapca_jax as oa
from oapca_jax.plots import regret_map

jax.config.update("jax_enable_x64", True)

ROUNDS = 4000
learner = oa.theorem(3, n=5, k=2, horizon=ROUNDS).learner
xs = oa.data.switching(jax.random.key(0), learner, n=5, rounds=ROUNDS, segments=2)
control = dataclasses.replace(learner, alpha=0.0)

for name, player in {"Theorem 3's learner": learner, "no fixed share": control}.items():
    losses = oa.run(player, xs)[1].loss
    found = oa.verify(learner, xs, losses)
    print(
        f"{name}: regret {found.regret:.0f}, bound {found.paper_bound:.0f}, "
        f"holds {found.holds}, informative {found.informative}"
    )
regret_map(control, xs, losses, "With no fixed share", found.worst).savefig("verify_bound.png")
