"""What the report says first, on planted links and on none."""

import re
from dataclasses import replace

import numpy as np
import pytest
from builders import random_model

import lazymhp
from benchmarks.terms.scenarios import scenario
from benchmarks.terms.truths import placebo
from lazymhp.analysis.prediction.random_model import community_model
from lazymhp.data.labels import labelled
from lazymhp.events import is_repeat

pytestmark = pytest.mark.filterwarnings("ignore::lazymhp.LazyMHPWarning")
REAL, ABSENT = "The links tell something real", "The links tell nothing"


@pytest.fixture
def verdict(tmp_path):
    def read(model, events):
        lazymhp.report(model, events, path=tmp_path / "page.html", threads=1)
        section = (
            (tmp_path / "page.html").read_text().split('<section id="verdict"')[1].split("</section>")[0]
        )
        return re.search("<h2>(.*)</h2>", section)[1], section

    return read


@pytest.fixture(scope="module")
def planted():
    return lazymhp.simulate(community_model(40, seed=0), sequences=400, seed=0)


def shuffled(events):
    return replace(events, entity=np.random.default_rng(0).permutation(events.entity))


@pytest.mark.parametrize(("change", "headline"), [(replace, REAL), (shuffled, ABSENT)])
def test_the_verdict_holds_on_unseen_events_and_on_those_of_training(verdict, planted, change, headline):
    train, test = lazymhp.split_events(events := change(planted))
    model = lazymhp.train(train, threads=1)
    assert lazymhp.evaluate(model, train).link_gain_per_event > 0.02  # so it would flatter
    for given in (test, train, events):
        found, text = verdict(model, given)
        assert (found, "fitted again" in text) == (headline, given is not test)
        assert ("No single link" in text) == (headline == ABSENT)
    assert verdict(model, None)[0] == "The links have not been checked"
    assert verdict(replace(model, metadata={}), train)[0] == "The links have not been checked"


@pytest.mark.parametrize(("change", "headline"), [(replace, REAL), (shuffled, ABSENT)])
def test_the_twin_of_a_large_model_is_fitted_to_a_sample(verdict, planted, change, headline, monkeypatch):
    model = lazymhp.train(events := change(planted), threads=1)
    monkeypatch.setattr("lazymhp.api.reporting._MOST_EVENTS", events.n_events // 2)
    found, text = verdict(model, events)
    judged = re.search(r"on ([\d,]+) events that were held out", text)[1].replace(",", "")
    assert found == headline
    assert 0.05 < int(judged) / events.n_events < 0.15


def test_a_misfit_is_said_at_the_top_with_its_size(verdict, planted):
    truth = community_model(40, seed=0)
    assert "fails its test of fit" not in verdict(truth, planted)[1]
    wrong = replace(truth, decays=truth.decays / 30)
    size = lazymhp.evaluate(wrong, planted, goodness_of_fit=True).ks_statistic
    assert f"large margin:</b>\nat least {size:.0%} of the gaps" in verdict(wrong, planted)[1]


def test_the_report_leads_with_what_passing_links_carry(verdict, planted):
    model = lazymhp.train(planted, threads=1)
    found = lazymhp.influence(model, events=planted, fdr=0.05)
    share = sum(found["expected_children"].to_pylist()) / planted.n_events
    lead = verdict(model, planted)[1].split("</p>")[0]
    assert f"<b>{share:.0%}</b> of the {planted.n_events:,} events" in lead and f"{len(found)} links" in lead


@pytest.mark.parametrize("terms", ["none", "sizes,once"])
def test_a_placebo_gets_no_claim_of_influence(verdict, terms, tmp_path):
    events = scenario("topics", 0, False, 10_000, entities=120, sequences=400, topics=3)[0]
    events = placebo(events.select(events=~is_repeat(events)))
    assert verdict(lazymhp.train(events, dim=6, terms=terms, threads=1), events)[0].startswith(
        "No sign of influence"
    )
    page = (tmp_path / "page.html").read_text().split("</main>")[0]
    assert "unconfirmed" in page and "measures clustering, not influence" in page
    assert not re.search("Contagious|stands? out|most influential|✓</td>", page)


def test_a_model_without_links_says_so(verdict):
    assert verdict(random_model(0, influence=np.zeros((6, 5))), None)[0] == f"{ABSENT}: the model holds none"


def test_shuffled_states_tell_nothing(verdict, shared_data):
    columns = {"sequence_col": "policy", "entity_col": "statenam", "time_col": "adopt_year"}
    events = shuffled(lazymhp.read_events(shared_data / "formats/spid.csv", **columns))
    assert verdict(lazymhp.train(events, threads=1), events)[0] == ABSENT


@pytest.mark.parametrize(
    "text",
    [
        "entity,label\ne0,Zoë\ne1,e2\n",
        "Names\nLabel;Entity\nZoë;e0\ne2;e1\n",
        "e0\tZoë\r\ne1\te2\r\n",
        "id,name\ne0,Zoë\ne1,e2",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_labels_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "labels").write_bytes(text.encode(encoding))
    assert labelled(random_model(0, 3).entity_names, tmp_path / "labels").to_pylist() == [
        "Zoë",
        "e2 (e1)",
        "e2",
    ]


@pytest.mark.parametrize(
    ("text", "words"), [("x,y\n", "like 'e0'"), ("e0,a\ne0,b\n", "row 2: 'e0' has the label 'a'")]
)
def test_bad_labels(command, tmp_path, text, words):
    random_model(0).save("model")
    (tmp_path / "labels").write_text(text)
    assert words in command("report model --labels labels", status=1).stderr
