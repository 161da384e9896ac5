"""Packages whose names load on first use.

The command line can then answer `--help`, and configure JAX, before JAX is imported.
"""

import importlib
import importlib.util
import sys
from types import ModuleType

# Importing a submodule binds it in its package, which would hide the function of the same name.
_ALSO_FUNCTIONS = ("run", "sweep")


class _LazyPackage(ModuleType):
    def __getattr__(self, name: str) -> object:
        path = f"{self.__name__}.{name}"
        if name == "__all__" or not name.startswith("__"):
            if name not in _ALSO_FUNCTIONS and importlib.util.find_spec(path):
                return importlib.import_module(path)
            api = importlib.import_module(f"{self.__name__}._api")
            if hasattr(api, name):
                return vars(self).setdefault(name, getattr(api, name))
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")

    def __setattr__(self, name: str, value: object) -> None:
        if not (name in _ALSO_FUNCTIONS and isinstance(value, ModuleType)):
            super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return sorted({*vars(self), *importlib.import_module(f"{self.__name__}._api").__all__})


def export_lazily(package: str) -> None:
    """Give a package the names of its `_api` module."""
    sys.modules[package].__class__ = _LazyPackage
