"""The paper's first figure: a fixed share lets online PCA follow a subspace that changes."""

import jax

import oapca_jax as oa
from oapca_jax.plots import cumulative_losses

jax.config.update("jax_enable_x64", True)

xs = oa.data.toy(jax.random.key(0))
learners: dict[str, oa.Learner] = {
    "adaptive PCA": oa.AdaptivePCA(k=2, eta=1.0, alpha=1e-5),
    "static PCA": oa.AdaptivePCA(k=2, eta=1.0, alpha=0.0),
    "follow the leader": oa.FollowTheLeader(k=2),
}
losses = {name: oa.run(learner, xs)[1].loss for name, learner in learners.items()}
for name, paid in losses.items():
    worst = oa.adaptive_regret(learners[name], xs, paid)
    print(
        f"{name}: total loss {paid.sum():.1f}, "
        f"worst regret {worst.value:.1f} on rounds {worst.start} to {worst.stop}"
    )
cumulative_losses(losses, "The paper's toy", changes=(200, 400)).savefig("paper_figure.png")
