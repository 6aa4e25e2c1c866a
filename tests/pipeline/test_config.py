import codecs
import shutil
from pathlib import Path

import pytest
from lazymhp_cli.making import train

import lazymhp
from lazymhp.pipeline.train_config import with_config

CONFIGS = Path(__file__).resolve().parents[2] / "configs"


def read(tmp_path, text, **flags):
    (tmp_path / "c.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return with_config(flags, tmp_path / "c.toml")


@pytest.mark.parametrize(
    "text",
    [
        "prior-strength = 2\ndecay = [1, 0.5]\n",
        "[train]\nprior_strength = 2.0\ndecay = [1, 0.5]",
        codecs.BOM_UTF8 + b"prior-strength = 2\r\ndecay = [1, 0.5]\r\n",
        "prior-strength = 2 # café\rdecay = [1, 0.5]".encode("utf-16"),
    ],
)
def test_every_way_of_saving_gives_the_same_settings(tmp_path, text):
    assert read(tmp_path, text) == {"prior_strength": 2, "decay": [1, 0.5]}


@pytest.mark.parametrize(
    ("text", "flags", "expected"),
    [
        ("dim = 4\nseed = 3", {"dim": 2}, {"dim": 2, "seed": 3}),
        ("momentum = true", {"momentum": False}, {"momentum": False}),
        ('scheduler = "tcp://head:8786"', {"workers": 2}, {"workers": 2}),
        ('solver = "adam"\nlearning-rate = 0.1', {"solver": "em"}, {"solver": "em"}),
        ("timescales = 3", {"decay": "1"}, {"decay": "1"}),
        ("timescales = 3\ndecay = [3, 2, 1]", {"timescales": 2}, {"timescales": 2}),
    ],
)
def test_flags_win(tmp_path, text, flags, expected):
    assert read(tmp_path, text, **flags) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("prior_strenght = 1", "unknown key `prior_strenght`. Did you mean `prior-strength`?"),
        ("dimension = 1", "Did you mean `dim`?"),
        ("Dim = 1", "Did you mean `dim`?"),
        ("zzz = 1", "The keys are dim, timescales"),
        ("dim = 2\n[train]\nseed = 1", "It belongs under [train]"),
        ("max-time = 1\nmax_time = 2", "the same key"),
        ('dim = "50"', "`dim` must be a whole number"),
        ("dim = true", "`dim` must be a whole number"),
        ("dim = 0", "c.toml: dim 0: give a whole number"),
        ("tol = nan", "tol nan: give a finite number"),
        ("decay = []", "`decay` must be a number or a list"),
        ('max-time = "soon"', "not a duration"),
        ('log = "C:\\temp\\new"', "with / between folders"),
        ('log = "C:\\Users"', "Write / between folders"),
        ("solver = “em”", "Use straight quotes"),
        ("dim\u00a0= 2", "no-break"),
        ("solver = em", "line 1"),
        ('inputs = ["a"]', "`lazymhp run`"),
    ],
)
def test_a_wrong_config_is_refused_with_the_fix(tmp_path, text, message):
    with pytest.raises(lazymhp.LazyMHPError) as raised:
        read(tmp_path, text)
    assert message in str(raised.value)
    assert raised.value.exit_status == 2


def test_every_flag_is_a_key(tmp_path):
    for parameter in train.command.params:
        name = {"as_json": "json"}.get(parameter.name, parameter.name)
        if name != "config":
            with pytest.raises(lazymhp.LazyMHPError, match=f"`{name}` must be"):
                read(tmp_path, f"{name} = {{}}")


def test_paths_start_at_the_config_and_flags_at_the_working_folder(command, data):
    (data / "sub").mkdir()
    (data / "sub/c.toml").write_text('events = "../train.parquet"\noutput = "m"\nlog = "log"\nepochs = 2')
    command("train --config sub/c.toml --log log")
    assert sorted(path.name for path in (data / "sub").iterdir()) == ["c.toml", "m"]
    assert len((data / "log").read_text().splitlines()) == 2


@pytest.mark.parametrize(
    ("name", "dim"), [("synthetic", 20), ("spid", 4), ("memetracker", 50), ("reddit", 50)]
)
def test_the_configs_of_the_paper_train(command, data, name, dim):
    for folder in ("configs", "data"):
        (data / folder).mkdir()
    shutil.copy(CONFIGS / f"{name}.toml", "configs")
    shutil.copy("test.parquet", f"data/{name}.parquet")
    command(f"train --config configs/{name}.toml --epochs 3")
    assert lazymhp.Model.load(f"data/{name}.model.parquet").dim == dim


@pytest.mark.parametrize("terms", ['"pairs, clock"', '["clock", "pairs"]'])
def test_a_config_gives_terms_and_a_flag_overrides_them(command, data, terms):
    keys = (
        f'events = "train.parquet"\ndim = 2\nepochs = 4\nterms = {terms}\nfactor-level = 0.2\npair-price = 4'
    )
    (data / "fit.toml").write_text(keys)
    assert command("train --config fit.toml --json").json["terms"] == ["clock", "pairs"]
    assert command("train --config fit.toml --json --terms sizes").json["terms"] == ["sizes"]
