"""The public names of `oapca_jax`."""

from oapca_jax import data
from oapca_jax.data.checkpoints import load, save
from oapca_jax.errors import InputError
from oapca_jax.geometry.corners import decompose
from oapca_jax.geometry.weights import cap
from oapca_jax.learners.adaptive_pca import AdaptivePCA
from oapca_jax.learners.auto_pca import AutoPCA
from oapca_jax.learners.auto_portfolio import AutoPortfolio
from oapca_jax.learners.base import Info, Learner
from oapca_jax.learners.follow_the_leader import FollowTheLeader
from oapca_jax.learners.oja import Oja
from oapca_jax.learners.simplex_variance import SimplexVariance
from oapca_jax.learners.sphere_variance import SphereVariance
from oapca_jax.learners.subset_of_experts import SubsetOfExperts
from oapca_jax.learners.tracker import Tracker
from oapca_jax.regret.bounds import theorem
from oapca_jax.regret.measure import adaptive_regret, interval_regret, static_regret
from oapca_jax.regret.problems import best_fixed
from oapca_jax.regret.verification import verify
from oapca_jax.run import run
from oapca_jax.sweep.driver import sweep
from oapca_jax.sweep.results import SweepResult

__all__ = [
    "AdaptivePCA",
    "AutoPCA",
    "AutoPortfolio",
    "FollowTheLeader",
    "Info",
    "InputError",
    "Learner",
    "Oja",
    "SimplexVariance",
    "SphereVariance",
    "SubsetOfExperts",
    "SweepResult",
    "Tracker",
    "adaptive_regret",
    "best_fixed",
    "cap",
    "data",
    "decompose",
    "interval_regret",
    "load",
    "run",
    "save",
    "static_regret",
    "sweep",
    "theorem",
    "verify",
]
