"""The public names of `oapca_jax`."""

from oapca_jax import data, problems
from oapca_jax.core.claims import Claims, Evidence
from oapca_jax.core.info import Info
from oapca_jax.core.learner import Learner
from oapca_jax.core.ranges import Range, Setting
from oapca_jax.core.run import run
from oapca_jax.errors import InputError
from oapca_jax.geometry.corners import decompose
from oapca_jax.geometry.distance import subspace_distance
from oapca_jax.geometry.native.choice import build_info
from oapca_jax.geometry.weights import cap
from oapca_jax.io.checkpoints import load, save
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
from oapca_jax.learners.batched.mini_batch_pca import MiniBatchPCA
from oapca_jax.learners.monitoring.monitor import Found, Monitor
from oapca_jax.learners.paper.adaptive_pca import AdaptivePCA
from oapca_jax.learners.paper.simplex_variance import SimplexVariance
from oapca_jax.learners.paper.sphere_variance import SphereVariance
from oapca_jax.learners.paper.subset_of_experts import SubsetOfExperts
from oapca_jax.learners.tracking.tracker import Tracker
from oapca_jax.regret.bounds import theorem
from oapca_jax.regret.certificate import RunningCertificate, regret_certificate
from oapca_jax.regret.dynamic import dynamic_regret
from oapca_jax.regret.measure import adaptive_regret, best_fixed, interval_regret, static_regret
from oapca_jax.regret.refutation.refute import refute
from oapca_jax.regret.switching import switching_regret
from oapca_jax.regret.verification import verify
from oapca_jax.streams.stream import Stream
from oapca_jax.studies.results import StudyResult, SweepResult
from oapca_jax.studies.study import study
from oapca_jax.studies.sweep import sweep
from oapca_jax.studies.tune import tune

__all__ = [
    "CCIPCA",
    "AdaptivePCA",
    "AutoPCA",
    "AutoPortfolio",
    "Claims",
    "Evidence",
    "FollowTheLeader",
    "Found",
    "FrequentDirections",
    "Grasta",
    "Grouse",
    "Info",
    "InputError",
    "Learner",
    "MiniBatchPCA",
    "Monitor",
    "Oja",
    "Opast",
    "PerturbedLeader",
    "Petrels",
    "ProjectedGradient",
    "Range",
    "RunningCertificate",
    "Setting",
    "SimplexVariance",
    "SphereVariance",
    "Stream",
    "StronglyAdaptivePCA",
    "StudyResult",
    "SubsetOfExperts",
    "SweepResult",
    "Tracker",
    "adaptive_regret",
    "best_fixed",
    "build_info",
    "cap",
    "data",
    "decompose",
    "dynamic_regret",
    "interval_regret",
    "load",
    "problems",
    "refute",
    "regret_certificate",
    "run",
    "save",
    "static_regret",
    "study",
    "subspace_distance",
    "sweep",
    "switching_regret",
    "theorem",
    "tune",
    "verify",
]
