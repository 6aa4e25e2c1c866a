"""One field gives an option's flag, TOML key, Python argument, check and help."""

import inspect
from dataclasses import dataclass
from typing import Any, get_type_hints

import click
import numpy as np
import pytest
from click.testing import CliRunner
from lazymhp_cli.flags import flags_for
from lazymhp_cli.making import train

import lazymhp
from lazymhp.api.fitting import TrainOptions
from lazymhp.api.job import TRAIN_OPTIONS, FitControl
from lazymhp.api.placement import Placement
from lazymhp.files.inputs import PathLike
from lazymhp.options import NUMBER, SWITCH, Given, Options, option
from lazymhp.pipeline.config import Section
from lazymhp.training.settings import Settings

RELEASED = """dim timescales decay prior_strength epochs tol seed momentum solver learning_rate valid init
drop_absent checkpoint max_time threads workers scheduler"""


@dataclass(frozen=True)
class Oven(Options):
    top_heat: float = option(1.5, NUMBER, "H", "How hot.", lambda given: given.number(9))
    fan: bool = option(True, SWITCH, None, "Blow.", Given.switch, "on", "no-fan")


@click.command
@flags_for(Oven.described())
def bake(**flags):
    click.echo(Oven.chosen_in(flags))


def test_a_field_gives_a_flag_with_its_help_and_default():
    assert CliRunner().invoke(bake, []).output == "Oven(top_heat=1.5, fan=True)\n"
    assert (
        CliRunner().invoke(bake, ["--top-heat", "2", "--no-fan"]).output == "Oven(top_heat=2.0, fan=False)\n"
    )
    assert "--top-heat H How hot. [default: 1.5]" in " ".join(
        CliRunner().invoke(bake, ["--help"]).output.split()
    )


def test_a_field_gives_a_key_and_a_check():
    assert Oven(**Section({"top-heat": 3}, "c").read(Oven.kinds())) == Oven(3.0)
    with pytest.raises(lazymhp.LazyMHPError, match="`top-heat` must be a number"):
        Section({"top-heat": "3"}, "c").read(Oven.kinds())


@pytest.mark.parametrize("value", [10, -1, float("nan"), 10**400, True, "3", None], ids=lambda x: str(x)[:5])
def test_a_wrong_value_is_refused_by_its_flag(value):
    with pytest.raises(lazymhp.LazyMHPError, match=r"--top-heat .*: give a finite number from 0 to 9"):
        Oven(value)


@pytest.mark.filterwarnings("error")
def test_numpys_numbers_count_as_numbers():
    assert (Given("a", np.float32(0.5)).number(), Given("a", np.array(2)).whole()) == (0.5, 2)
    with pytest.raises(lazymhp.LazyMHPError, match="finite"):
        Given("a", np.float32("inf")).number()


def test_train_has_every_option_as_a_flag_and_an_argument_and_no_other(events):
    assert set(RELEASED.split()) <= TRAIN_OPTIONS.keys() <= {flag.name for flag in train.command.params}
    assert list(inspect.signature(lazymhp.train).parameters) == ["events", *TRAIN_OPTIONS]
    for name in ("dims", "began"):
        with pytest.raises(TypeError, match=name):
            lazymhp.train(events, **{name: 3})


def test_the_typed_keywords_of_train_cover_the_types_of_the_fields():
    keywords = get_type_hints(TrainOptions)
    assert list(keywords) == list(TRAIN_OPTIONS)
    for options in (Settings, Placement, FitControl):
        for name, kind in get_type_hints(
            options, localns={"Model": lazymhp.Model, "PathLike": PathLike}
        ).items():
            assert kind is keywords[name] is Any or keywords[name] | kind | None == keywords[name], name
