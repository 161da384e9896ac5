import json
import os
from pathlib import Path

import jax
import pytest

from oapca_jax.cli import app
from oapca_jax.data import load_named


@pytest.fixture(autouse=True, scope="session")
def _private_cache(tmp_path_factory):
    """Keep the user's cache out of the tests, and any download on loopback."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("OAPCA_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("OAPCA_MIRROR", "http://127.0.0.1:0")
        patch.setenv("no_proxy", "127.0.0.1")
        yield


@pytest.fixture(autouse=True, scope="module")
def _room_for_programs():
    """Compiled programs hold memory mappings, of which Linux allows a process 65,530."""
    yield
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 30_000:
        jax.clear_caches()


@pytest.fixture(scope="session")
def data_folder():
    if not os.environ.get("OAPCA_DATA"):
        pytest.skip(
            "needs the named data sets: set OAPCA_DATA to their folder (docs/reference/tables.md)"
        )
    return os.environ["OAPCA_DATA"]


@pytest.fixture(scope="session")
def faces(data_folder):
    return load_named("yale-b")


class Command:
    """`oapca`, run in this process."""

    def __init__(self, capsys):
        self._capsys = capsys

    def __call__(self, *words, status=0):
        found = app.main([str(word) for word in words])
        printed = self._capsys.readouterr()
        assert found == status, printed
        return printed

    def json(self, *words, status=0):
        return json.loads(self(*words, "--json", status=status).out)

    def error(self, *words):
        printed = self(*words, status=2)
        assert printed.out == ""
        assert printed.err.count("\n") == 1
        return printed.err


@pytest.fixture
def oapca(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(app, "_configure_jax", lambda: None)
    return Command(capsys)
