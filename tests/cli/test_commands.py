import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.reference import paper, regret
from tests.support import assert_close, covariances, execute, rows


def test_compare_gives_the_known_values_on_the_faces(oapca, data_folder):
    found = oapca.json("compare", "yale-b", "--k", 2, "--eta", 5, "--alpha", 1e-4)
    assert found["loss"] == {
        "adaptive": pytest.approx(184.295318, abs=1e-6),
        "static": pytest.approx(260.6851, abs=1e-4),
        "follow_the_leader": pytest.approx(282, abs=1),
        "best_fixed": pytest.approx(278.555799, abs=1e-6),
    }


def test_compare_scales_skips_and_widens_its_rank_until_exact(oapca):
    xs = np.random.default_rng(0).normal(size=(40, 33))
    np.savetxt("x.csv", np.insert(xs, 5, np.nan, axis=0), delimiter=",")
    found = oapca.json("compare", "x.csv", "--eta", 0.1, "--alpha", 0.1)
    xs /= np.linalg.norm(xs, axis=1).max()
    assert "by the largest norm" in found["read"]
    assert (found["skipped"], found["rank"]["adaptive"]) == (1, 33)
    assert found["loss"]["best_fixed"] == pytest.approx(regret.best_pca(xs, 2))
    curve = pd.read_csv("oapca-out/compare.csv").adaptive.drop(5)
    assert_close(curve.to_numpy(), np.cumsum(paper.pca(xs, 2, 0.1, 0.1)))
    assert Path("oapca-out/compare.png").read_bytes().startswith(b"\x89PNG")


def test_sweep_finds_the_best_cell(oapca):
    xs = rows(0, 30, 5)
    np.save("x.npy", xs)
    best = oapca.json("sweep", "x.npy", "--eta", "0.1:10:3", "--alpha", "0.001", "0.5")["best"]
    totals = {(e, a): paper.pca(xs, 2, e, a).sum() for e in (0.1, 1, 10) for a in (0.001, 0.5)}
    assert (best["eta"], best["alpha"]) == min(totals, key=totals.get)
    assert_close(pd.read_csv("oapca-out/sweep.csv").total_loss.to_numpy(), list(totals.values()))


def test_verify_passes_a_theorem_and_fails_its_control(oapca):
    checks = oapca.json("verify", "--theorem", 5, "--rounds", 1000)["checks"]
    assert [check["holds"] for check in checks] == [True] * 4 + [False]
    assert (
        "VIOLATED" in oapca("verify", "--theorem", 5, "--rounds", 1000, "--no-share", status=1).out
    )


def test_verify_measures_a_users_losses_and_marks_vacuous_bounds(oapca):
    xs, paid = covariances(0, 6, 3), np.linspace(0.1, 0.6, 6)
    np.save("x.npy", xs)
    np.savetxt("paid.txt", paid)
    found = oapca.json("verify", "x.npy", "--theorem", 4, "--losses", "paid.txt")
    assert found["regret"] == pytest.approx(regret.adaptive_regret(regret.best_sphere, xs, paid, 0))
    assert found["vacuous"] == ["paper_bound"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("compare toy --k 0", "k must be"),
        ("compare toy --k 20", "k must be from 1 to n - 1 = 19"),
        ("compare toy --eta -1", "eta must be positive"),
        ("compare toy --alpha 1", "alpha must be in [0, 1)"),
        ("compare toy --k two", "--k"),
        ("compare toy --transpose", "--transpose does not apply"),
        ("compare toy --out long.csv", "is a file"),
        ("compare absent.csv", "no such file"),
        ("compare empty.csv", "is empty"),
        ("verify long.csv --k 1", "round 1 (counting from 0) has norm 5, above 1"),
        ("verify --eta 1", "need a SOURCE"),
        ("sweep toy --eta 1:x:3", "--eta"),
        ("sweep toy --alpha 2", "alpha must be"),
        ("track long.csv --k 3", "k must be at most the 2 features"),
        ("track scores.csv --out .", "would be overwritten"),
        ("fly", "Unknown command"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(oapca, words, message):
    Path("empty.csv").touch()
    Path("long.csv").write_text("0.1,0.2\n3,4\n6,8\n")
    assert message in oapca.error(*words.split())
    assert not Path("oapca-out").exists()


def test_help_does_not_load_jax():
    script = (
        "import sys, oapca_jax.cli.app as a; a.main(['track', '-h']); print('jax' in sys.modules)"
    )
    printed = execute(sys.executable, "-c", script)
    assert "--checkpoint" in printed
    assert printed.split()[-1] == "False"
