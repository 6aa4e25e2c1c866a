"""The README, the manual and the notebook do what they show."""

import re
import shutil
import subprocess

import nbclient
import nbformat
import pytest
from transcripts import BLOCK, PAGES, ROOT, STATES, printed, steps

import lazymhp

NUMBER = r"[-+]?\d[\d,]*\.\d+(?:e[-+]\d+)?|\d[\d.]*e[-+]\d+|(?<= )\d\d(?= )"

pytestmark = pytest.mark.must_run


def assert_alike(found, shown):
    """The last digits of a fit depend on the processor, and its time on much else."""
    found, shown = (" ".join(re.sub(r"[\d.]+ s\b", "", text).split()) for text in (found, shown))
    assert re.sub(NUMBER, "#", found) == re.sub(NUMBER, "#", shown)
    numbers = [[float(x.replace(",", "")) for x in re.findall(NUMBER, text)] for text in (found, shown)]
    assert numbers[0] == pytest.approx(numbers[1], rel=0.1, abs=0.005), found


@pytest.mark.filterwarnings("ignore::lazymhp.LazyMHPWarning")
@pytest.mark.parametrize("page", PAGES)
def test_a_page_shows_what_is_printed(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    names, text = {}, (ROOT / page).read_text()
    if "spid.csv" in text:
        shutil.copy(request.getfixturevalue("shared_data") / STATES, tmp_path)
    for language, block in BLOCK.findall(text):
        if language == "sh":  # these install, and run these very tests: only their targets are checked here
            for line in block.splitlines():
                assert line.startswith("make ")
                subprocess.run(f"make -n {line[5:]}", shell=True, cwd=ROOT, check=True, capture_output=True)
            continue
        for source, shown in steps(language, block):
            assert_alike(printed(language, source, names), shown)
    assert BLOCK.search(text)


def test_every_page_with_a_transcript_is_run():
    pages = [page for page in ROOT.glob("docs/*.md") if re.search("```(console|pycon)", page.read_text())]
    assert {str(page.relative_to(ROOT)) for page in pages} <= set(PAGES)


def test_the_notebook_gets_to_links_a_plot_and_a_report_in_ten_lines(tmp_path, monkeypatch, shared_data):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    shutil.copy(shared_data / STATES, tmp_path)
    notebook = nbformat.read(ROOT / "examples/states.ipynb", 4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert sum(bool(line) for cell in cells for line in cell.source.splitlines()) <= 10
    notebook.cells.insert(0, nbformat.v4.new_code_cell("from lazymhp.system import bar; bar._DELAY = 0"))
    nbclient.execute(notebook, cwd=tmp_path, timeout=300)
    tuning, links, plot = ([output for output in cell.outputs if "data" in output] for cell in cells[1:4])
    assert [output.data for output in tuning] == [{"text/plain": ""}]  # a bar, since wiped
    assert "q_value" in links[-1].data["text/html"] and "<td>" in links[-1].data["text/html"]
    assert any("application/vnd.plotly.v1+json" in output.data for output in plot)
    assert "The links tell something real" in (tmp_path / "spid.html").read_text()


def test_the_changelog_has_this_version():
    assert f"## {lazymhp.__version__}\n" in (ROOT / "CHANGELOG.md").read_text()
