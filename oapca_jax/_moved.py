"""The old paths of modules, which users' pickles and programs still name."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from types import ModuleType

MOVED = {
    "apps.clock": ["apps.log.clock"],
    "apps.episodes": ["apps.monitor.episodes"],
    "apps.grids": ["apps.sweep.grids"],
    "apps.logs": ["apps.log.position", "apps.log.resumable"],
    "apps.market": ["apps.portfolio.market"],
    "apps.quotes": ["apps.portfolio.quotes"],
    "apps.timeline": ["apps.portfolio.timeline"],
    "apps.turning": ["apps.track.subspace_history"],
    "comparison": ["apps.compare"],
    "core.fields": ["core.annotations"],
    "data.adversaries": ["streams.adversaries"],
    "data.checkpoints": ["io.checkpoints"],
    "data.named": ["io.named"],
    "data.synthetic": ["streams.synthetic"],
    "io.lettering": ["plots.lettering"],
    "io.style": ["plots.style"],
    "geometry.growing": ["sklearn.pickles"],
    "learners.adaptive_pca": ["learners.paper.adaptive_pca"],
    "learners.auto.stacked": ["sklearn.pickles"],
    "learners.auto_pca": ["learners.auto.auto_pca"],
    "learners.auto_portfolio": ["learners.auto.auto_portfolio"],
    "learners.base": ["core.learner"],
    "learners.certificate": ["learners.parts.potential_bound"],
    "learners.follow_the_leader": ["learners.baselines.follow_the_leader"],
    "learners.oja": ["learners.baselines.oja"],
    "learners.parts.certificate": ["learners.parts.potential_bound"],
    "learners.parts.moments": ["learners.tracking.moments"],
    "learners.pool": ["learners.auto.pool"],
    "learners.scaling": ["learners.tracking.scaling"],
    "learners.simplex_variance": ["learners.paper.simplex_variance"],
    "learners.sphere_variance": ["learners.paper.sphere_variance"],
    "learners.subset_of_experts": ["learners.paper.subset_of_experts"],
    "learners.subspace": ["learners.parts.subspace"],
    "learners.tracker": ["learners.tracking.tracker"],
    "learners.weighted": ["learners.parts.weighted"],
    "regret.problems": ["regret.measure", "core.problem", "problems.simplex"],
    "run": ["core.run"],
    "streaming": ["learners.streaming"],
    "studies.code": ["studies.traceable"],
    "studies.study_result": ["studies.results"],
    "sweep": [],
    "sweep.driver": ["studies.sweep"],
    "sweep.results": ["studies.results"],
}
"""Each old module, and those that now hold its names."""

_PREFIX = "oapca_jax."


class _Forwarder(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        is_moved = name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in MOVED
        return ModuleSpec(name, self, is_package=True) if is_moved else None

    def exec_module(self, module: ModuleType) -> None:
        def forward(name: str) -> object:
            for new in () if name.startswith("__") else MOVED[module.__name__[len(_PREFIX) :]]:
                if hasattr(home := importlib.import_module(_PREFIX + new), name):
                    return getattr(home, name)
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

        vars(module)["__getattr__"] = forward


def install() -> None:
    sys.meta_path.append(forwarder := _Forwarder())
    # A module's first import binds it in its package, which would hide these two functions.
    for name in (_PREFIX + "run", _PREFIX + "sweep"):
        sys.modules[name] = module_from_spec(ModuleSpec(name, forwarder, is_package=True))
        forwarder.exec_module(sys.modules[name])
