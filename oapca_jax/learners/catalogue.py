"""The built-in learners, by the names that files and commands know them by."""

from typing import Any

from oapca_jax.core.learner import Learner
from oapca_jax.learners.auto.auto_pca import AutoPCA
from oapca_jax.learners.auto.auto_portfolio import AutoPortfolio
from oapca_jax.learners.auto.strongly_adaptive_pca import StronglyAdaptivePCA
from oapca_jax.learners.baselines.ccipca import CCIPCA
from oapca_jax.learners.baselines.follow_the_leader import FollowTheLeader
from oapca_jax.learners.baselines.frequent_directions import FrequentDirections
from oapca_jax.learners.baselines.grasta import Grasta
from oapca_jax.learners.baselines.grouse import Grouse
from oapca_jax.learners.baselines.oja import Oja
from oapca_jax.learners.baselines.opast import Opast
from oapca_jax.learners.baselines.perturbed_leader import PerturbedLeader
from oapca_jax.learners.baselines.petrels import Petrels
from oapca_jax.learners.baselines.projected_gradient import ProjectedGradient
from oapca_jax.learners.paper.adaptive_pca import AdaptivePCA
from oapca_jax.learners.paper.simplex_variance import SimplexVariance
from oapca_jax.learners.paper.sphere_variance import SphereVariance
from oapca_jax.learners.paper.subset_of_experts import SubsetOfExperts
from oapca_jax.learners.tracking.tracker import Tracker

_CLASSES: tuple[type[Learner[Any]], ...] = (
    SubsetOfExperts,
    AdaptivePCA,
    SphereVariance,
    SimplexVariance,
    FollowTheLeader,
    Oja,
    CCIPCA,
    FrequentDirections,
    Grouse,
    Grasta,
    Petrels,
    Opast,
    PerturbedLeader,
    ProjectedGradient,
    AutoPCA,
    AutoPortfolio,
    StronglyAdaptivePCA,
    Tracker,
)
BUILT_IN = {cls.__name__: cls for cls in _CLASSES}
