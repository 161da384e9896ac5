"""Whatever each release stored opens, and goes on to the numbers that the release itself gave."""

import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest

from tests.fixtures.releases.scenes import FIRST, SCENES, SECOND

FOLDER = Path(__file__).parent / "fixtures" / "releases"
QUICK = "SubsetOfExperts", "OnlinePCA", "IncrementalPCA", "findings", "sweep-own-learner"
CASES = [
    pytest.param(release, name, marks=[pytest.mark.long] * (name not in QUICK))
    for name, (since, *_) in SCENES.items()
    for release in dict.fromkeys([since, SECOND])
]


@pytest.mark.usefixtures("oapca")
@pytest.mark.parametrize(("release", "name"), CASES)
def test_stored_files_go_on_as_they_did_in_their_release(release, name):
    shutil.copytree(FOLDER / release / name, ".", dirs_exist_ok=True)
    expected = json.loads(Path("next.json").read_text())
    with warnings.catch_warnings():
        # A fingerprint of a user's code cannot vouch for it across releases.
        warnings.filterwarnings("ignore", ".* was saved by other code")
        found = SCENES[name][2]()
    assert found.keys() == expected.keys()
    # The commands write six digits.
    tolerance = 1e-4 if name.endswith("float32") else 2e-5 if [*found] == ["scores"] else 1e-8
    for key, values in expected.items():
        given = np.asarray(found[key], float)
        np.testing.assert_allclose(given, values, tolerance, tolerance, False, key, strict=True)


def test_every_stored_folder_is_tested():
    stored = {path.parts[-2:] for one in (FIRST, SECOND) for path in (FOLDER / one).iterdir()}
    assert stored == {case.values for case in CASES}
