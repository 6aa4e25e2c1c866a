"""The report's figures, and the page itself in a real browser."""

import json
import re
import shutil
from dataclasses import replace

import dense
import numpy as np
import pyarrow as pa
import pytest
from builders import make_events, random_events, random_model
from lazymhp_cli.main import run

from lazymhp import report
from lazymhp.analysis.report import wording
from lazymhp.analysis.report.entities import measure_entities, search_index
from lazymhp.analysis.report.findings import collect_findings
from lazymhp.analysis.report.matrix import influence_matrix
from lazymhp.scoring.adjacency import strongest
from lazymhp.scoring.adjacency.operator import Adjacency

AWKWARD = [
    *("<script>alert(1)</script>", "<img src=x onerror=alert(1)>", "<b>x</b>", "<!--", "&lt;", "{{7*7}}"),
    *("=1+1", 'a"b,c', "東京", "a\tb", "a\nb", "Zoë", "w" * 150),
]
NAMES = [*AWKWARD, *(f"e{number}" for number in range(60))]

pytestmark = pytest.mark.filterwarnings("ignore:.*the same time as the one before")


def trained_model():
    model = random_model(0, len(NAMES), dim=12, entity_names=pa.array(NAMES), time_unit="hours")
    model.influence[: len(AWKWARD)] *= 2
    history = {"log_likelihood_per_event": [-9.0, -7.0, -6.5], "objective_per_event": [-9.5, -7.2, -6.6]}
    metadata = {"observed_time": 50.0, "epochs": 3, "converged": True, "history": history}
    return replace(model, event_counts=np.full(len(NAMES), 20), metadata=metadata)


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("chromium is not installed")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=["--host-resolver-rules=MAP * ~NOTFOUND"])


@pytest.fixture
def visit(browser, tmp_path):
    """Opens a report, and fails the test on any console message, dialog or request beyond the file."""
    page, trouble, path = browser.new_page(offline=True), [], tmp_path / "report.html"
    page.on("console", lambda message: message.type in ("error", "warning") and trouble.append(message.text))
    page.on("pageerror", trouble.append)
    page.set_default_timeout(180_000)  # a busy machine is no fault of the page
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: request.url == path.as_uri() or trouble.append(request.url[:80]))

    def opened(model, events, width, **options):
        report(model, events, path=path, **options)
        page.set_viewport_size({"width": width, "height": 800})
        page.goto(path.as_uri())
        return page

    yield opened
    page.close()
    assert trouble == []


def test_the_page_draws_searches_and_keeps_names_as_text(visit):
    model, events = trained_model(), replace(random_events(0, sequences=40), time_unit="hours")
    page = visit(model, events, 1200, title=AWKWARD[0])
    assert page.title() == page.text_content("h1") == AWKWARD[0]
    for plot in ("training", "fit", "sparsity"):
        assert page.locator(f"#{plot}-plot .scatterlayer .trace").count() >= 1
    assert page.locator("#matrix-plot .heatmaplayer image").count() == 3
    assert set(AWKWARD[2:9]) <= set(page.locator("#matrix-plot .ytick").all_text_contents())
    assert "not proof of cause" in page.text_content("#links")
    listed = set(page.locator("#links .name").all_text_contents())
    drawn = set(page.locator("#network-plot .annotation-text").all_text_contents())
    assert (
        {"<b>x</b>", "<!--", "&lt;", "{{7*7}}"} & listed
        == {"<b>x</b>", "<!--", "&lt;", "{{7*7}}"} & drawn
        != set()
    )

    matrix = dense.adjacency(model).sum(axis=0) * (1 - np.eye(len(NAMES)))
    for typed, name in [(AWKWARD[0], AWKWARD[0]), ("ZOE", "Zoë"), ("京", "東京"), ("e1", "e1")]:
        page.fill("#query", typed)
        assert page.text_content("#profile-name") == name
        for side, weights in (
            ("sources", matrix[NAMES.index(name)]),
            ("targets", matrix[:, NAMES.index(name)]),
        ):
            rows = np.argsort(-weights)[:10]
            assert page.locator(f"#{side} bdi").all_text_contents() == [NAMES[row] for row in rows]
            shown = [float(text) for text in page.locator(f"#{side} span").all_text_contents()]
            np.testing.assert_allclose(shown, weights[rows], rtol=5e-3)
    page.fill("#query", "nobody")
    assert page.is_hidden("#profile")
    leader = page.locator("#links bdi").first
    leader.click()
    assert page.text_content("#profile-name") == leader.get_attribute("data-entity")

    page.set_viewport_size({"width": 360, "height": 700})
    page.click("#matrix-more")
    assert page.locator("#matrix-plot .ytick").count() == 50
    page.wait_for_selector("#training-plot svg[width='332']")
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_a_bare_model_of_one_entity_still_makes_a_page(visit):
    page = visit(random_model(0, 1, dim=1, timescales=1, self_excitation=np.array([[1.5]])), None, 360)
    assert "Unstable" in page.text_content("#findings")
    assert page.text_content("#profile-name") == "e0"
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_the_map_follows_the_choice_and_labels_and_words_stay_text(visit):
    codes = ["NY", "TN", "CA", "TX", "OH", "WA", "OR", "FL", "ME", "UT", "AK", "HI"]
    model = random_model(0, 12, entity_names=pa.array(codes))
    labels, words = (
        dict(zip(codes, AWKWARD, strict=False)),
        {"entity_word": "<i>x", "sequence_word": AWKWARD[1]},
    )
    page = visit(model, None, 360, labels=labels, **words)
    assert page.text_content("#search h2") == "Look up any <i>x"
    assert AWKWARD[1] in page.text_content("#links")
    assert page.locator("#tiles button").count() == 50
    page.click("#tiles >> text=TN")
    assert page.text_content("#map-state option:checked") == AWKWARD[1]
    matrix = dense.adjacency(model).sum(axis=0)
    for side, weight in (("from", matrix[0, 1]), ("to", matrix[1, 0])):
        page.select_option("#map-side", side)
        assert page.get_attribute("#tiles >> text=NY", "title") == f"{AWKWARD[0]}: {weight:.3g}"
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_findings_equal_the_dense_computation():
    events = random_events(1)
    counts = np.bincount(events.entity[events.scored()])[np.argsort(events.entity_names.to_pylist())]
    model = random_model(1, event_counts=counts, metadata={"observed_time": events.observed_time})
    matrix, score = dense.adjacency(model), dense.log_likelihood(model, events) / counts.sum()
    model.metadata["log_likelihood_per_event"] = score
    background = [
        model.base_rate[x] / dense.intensity(model, matrix, pairs, x, time)
        for pairs, start, _ in dense.sequences(model, events)
        for x, time in pairs
        if time >= start
    ]
    baseline = counts @ np.log(counts / events.observed_time) / counts.sum() - 1
    for given in (None, events):
        found = collect_findings(model, measure_entities(model), given, 1)
        assert found["score"]["gain"] == pytest.approx(score - baseline)
        assert found["score"]["on_training_data"]
    assert found["shares"].background == pytest.approx(np.mean(background))
    assert sum(delay["share"] for delay in found["delays"]) == pytest.approx(1 - np.mean(background))
    given = counts * (matrix.sum(axis=0) * (1 - np.eye(6))).sum(axis=0)
    assert [leader["value"] for leader in found["overall_leaders"]] == pytest.approx(sorted(given)[::-1])
    assert not collect_findings(model, measure_entities(model), random_events(2), 1)["score"][
        "on_training_data"
    ]


def test_the_matrix_groups_communities_along_its_diagonal():
    rng = np.random.default_rng(0)
    community = rng.integers(3, size=30)
    u, v = np.eye(3)[community] * rng.uniform(0.1, 0.3, (2, 30, 1)) + rng.uniform(0, 0.002, (2, 30, 3))
    model = random_model(0, 30, dim=3, susceptibility=u, influence=v)
    shown = influence_matrix(model, measure_entities(model))
    rows = [model.entities.index(name) for name in shown["names"]]
    np.testing.assert_allclose(shown["weights"], (u @ v.T * (1 - np.eye(30)))[np.ix_(rows, rows)], rtol=1e-3)
    by_row, by_column = ([community[rows[x]] for x, _ in shown[axis]] for axis in ("rows", "columns"))
    assert by_row == by_column
    assert np.count_nonzero(np.diff(by_row)) == 2


@pytest.mark.parametrize("seed", range(3))
def test_neighbours_are_exact(monkeypatch, seed):
    monkeypatch.setattr(strongest, "_FIRST_BAND", 4)
    model = random_model(seed, 200)
    for table in (model.susceptibility, model.influence):
        table *= np.random.default_rng(seed).lognormal(0, seed, (200, 1))
    matrix, rows = dense.adjacency(model).sum(axis=0) * (1 - np.eye(200)), np.arange(0, 200, 3)
    for (others, weights), table in zip(
        strongest.neighbours(Adjacency(model), rows, 10), (matrix.T, matrix), strict=True
    ):
        np.testing.assert_array_equal(others, np.argsort(-table[rows])[:, :10])
        np.testing.assert_allclose(weights, table[rows[:, None], others])


def test_the_search_index_shrinks_to_its_room():
    model = random_model(0, 500, entity_names=pa.array([f"{number}{'<' * 500}" for number in range(500)]))
    index = search_index(model, measure_entities(model), 300_000)
    assert 10 < index["searchable"] < 500
    assert len(json.dumps(index).replace("<", r"\u003c")) <= 300_000


def test_the_command_copes_with_one_event_and_no_links(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    random_model(0, influence=np.zeros((6, 5))).save("data.model.parquet")
    make_events([[("e0", 1)]]).save("one.parquet")
    assert run(["report", "data.model.parquet", "one.parquet"]) == 0
    text = (tmp_path / "data.model.html").read_text().split("<main>")[1].split("</main>")[0]
    assert "too few events" in text
    assert not re.search(r"\b(nan|inf|None)\b", text)


def test_wording():
    figures = [wording.figure(value) for value in (0, 0.09996, 1234.5, -2, 3e-7)]
    assert figures == ["0", "0.100", "1,230", "−2.00", "3e−07"]
    percents = [wording.percent(share) for share in (0, 0.00123, 0.5, 0.99999, 1)]
    assert percents == ["0%", "0.12%", "50%", "99.9%", "100%"]
