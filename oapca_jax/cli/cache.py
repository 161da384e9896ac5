"""The compilation cache that the commands share."""

import contextlib
import glob
import os
import re
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_UNREADABLE = re.compile(r"Error reading persistent compilation cache entry for '(.*?)'")


def use_cache() -> None:
    import jax

    from oapca_jax.io.named import cache_folder

    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = cache_folder() / "compiled"
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError:
            return  # The cache only saves time, so a read-only home is no reason to stop.
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


@contextlib.contextmanager
def mending_the_cache() -> Iterator[None]:
    """JAX warns of an entry that it cannot read, compiles, and writes only where no file is."""

    def show(message: Any, *rest: Any) -> None:
        if unreadable := _UNREADABLE.match(str(message)):
            _remove_damaged(unreadable[1])
        else:
            show_others(message, *rest)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Error writing persistent compilation cache")
        warnings.filterwarnings("always", _UNREADABLE.pattern)
        show_others, warnings.showwarning = warnings.showwarning, show  # type: ignore[assignment]
        yield


def _remove_damaged(program: str) -> None:
    """The warning names only the program. Its entries that are not known to be whole go."""
    import jax

    folder = Path(jax.config.jax_compilation_cache_dir)  # type: ignore[attr-defined]
    for entry in folder.glob(f"{glob.escape(program)}-*-cache"):
        with contextlib.suppress(OSError):
            try:
                zlib.decompress(entry.read_bytes())
            except zlib.error:
                entry.unlink()
