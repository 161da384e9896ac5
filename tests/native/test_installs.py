"""The package as users install it, outside the checkout. The builds use no network."""

import json
import os
import shutil
import site
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.reference import paper
from tests.support import assert_close, execute, rows

pytestmark = pytest.mark.long
ROOT = Path(__file__).parents[2]
OFFLINE = ("--quiet", "--no-index", "--no-deps", "--no-build-isolation")
XS = rows(0, 30, 6)
PROGRAM = f"""
import json, jax, oapca_jax as oa
from oapca_jax.cli.app import main
jax.config.update("jax_enable_x64", True)
losses = oa.run(oa.AdaptivePCA(2, 1.0, 0.01), {XS.tolist()})[1].loss
print(json.dumps([oa.__file__, oa.build_info(), losses.tolist()]))
main(["--version"])
"""


def environment(**added):
    kept = {
        name: v for name, v in os.environ.items() if not name.startswith(("OAPCA", "PYTHONPATH"))
    }
    return kept | {"PATH": sysconfig.get_path("scripts") + os.pathsep + kept["PATH"]} | added


def pip(*words, **added):
    execute(sys.executable, "-m", "pip", *map(str, words), *OFFLINE, env=environment(**added))


def installed(source, folder, **added):
    """Install, check a run against the oracle, and return `build_info` and the version's line."""
    pip("install", source, "--target", target := folder / "site", **added)
    # Without `site`, the editable install of this checkout is out of sight.
    path = os.pathsep.join([str(target), *site.getsitepackages()])
    printed = execute(
        sys.executable, "-S", "-c", PROGRAM, cwd=folder, env=environment(PYTHONPATH=path)
    )
    found, version = printed.split("\n", 1)
    file, info, losses = json.loads(found)
    assert Path(file).is_relative_to(target)
    assert_close(paper.pca(XS, 2, 1.0, 0.01), losses)
    return info, " ".join(version.split())


def test_a_wheel_has_the_kernel_and_suits_every_python(tmp_path):
    pip("wheel", ROOT, "--wheel-dir", tmp_path)
    [wheel] = tmp_path.glob("*-py3-none-*.whl")
    info, version = installed(wheel, tmp_path)
    assert info["native"]
    assert f"native, {info['instructions']}" in version


@pytest.mark.skipif(not (ROOT / ".git").exists() or not shutil.which("git"), reason="needs a clone")
def test_a_git_url_builds_the_kernel(tmp_path):
    assert installed(f"git+{ROOT.as_uri()}", tmp_path)[0]["native"]


def test_without_a_compiler_it_installs_and_runs_in_jax(tmp_path):
    nothing = str(tmp_path / "no-compiler")
    info, version = installed(ROOT, tmp_path, CC=nothing, CXX=nothing)
    assert not info["native"]
    assert "in JAX, as the kernel was not built" in version
