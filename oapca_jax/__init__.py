"""Online PCA and variance minimisation for streams that change, with checkable guarantees."""

import importlib
import pkgutil
from typing import TYPE_CHECKING

from oapca_jax import _moved

__version__ = "0.3.0"

_moved.install()

if TYPE_CHECKING:
    from oapca_jax._api import *  # noqa: F403
else:
    # Names load on first use, so the command can answer `--help` without importing JAX.
    def __getattr__(name: str) -> object:
        if name in {module.name for module in pkgutil.iter_modules(__path__)}:  # noqa: F405
            return importlib.import_module(f"{__name__}.{name}")
        if name == "__all__" or not name.startswith("_"):
            api = importlib.import_module(f"{__name__}._api")
            if hasattr(api, name):
                return globals().setdefault(name, getattr(api, name))
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__getattr__("__all__")})
