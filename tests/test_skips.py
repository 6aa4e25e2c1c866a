"""Where ../shared is present, the tests of the README and of the public data cannot be skipped."""

import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

TESTS = """
import pytest

def test_data(shared_data):
    assert shared_data.name == "data"

def test_data_and_a_missing_library(shared_data):
    pytest.importorskip("no_such_library")

@pytest.mark.must_run
@pytest.mark.skip
def test_marked():
    assert False

def test_other():
    pytest.skip("no browser")
"""


@pytest.mark.parametrize("is_present", [True, False])
def test_a_skip_fails_only_beside_the_shared_folder(tmp_path, is_present):
    (folder := tmp_path / "checkout/tests").mkdir(parents=True)
    for name in ("conftest.py", "builders.py"):
        shutil.copy(Path(__file__).with_name(name), folder)
    (folder / "test_some.py").write_text(TESTS)
    (folder / "test_whole.py").write_text("import pytest\npytest.importorskip('no_such_library')")
    if is_present:
        (tmp_path / "shared").mkdir()
    line = [sys.executable, "-m", "pytest", "--continue-on-collection-errors", "--junitxml=results.xml"]
    finished = subprocess.run(line, cwd=folder, capture_output=True, text=True)
    cases = ElementTree.parse(folder / "results.xml").iter("testcase")
    outcomes = {case.get("name"): case[0].tag if len(case) else "passed" for case in cases}
    beside_shared = {
        "test_data": "passed",
        "test_data_and_a_missing_library": "failure",
        "test_marked": "error",
        "test_other": "skipped",
        "test_whole": "error",
    }
    assert outcomes == (beside_shared if is_present else dict.fromkeys(beside_shared, "skipped"))
    assert finished.returncode == int(is_present)
    assert ("must run where ../shared is present" in finished.stdout) == is_present
