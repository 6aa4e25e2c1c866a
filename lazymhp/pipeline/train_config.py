"""The keys of `train --config`, and how flags override them."""

from typing import Any

from ..api.job import TRAIN_OPTIONS, FitControl
from ..api.placement import Placement
from ..files.inputs import PathLike
from ..options import PATH, SECTION, SWITCH
from ..training.settings import MAX_DIM, Settings, make_settings, parse_decays
from .config import Section, read_config

# Those that `run` also has: it chooses the files itself.
FIT_KEYS = {name: option.kind for name, option in TRAIN_OPTIONS.items() if option.kind is not PATH}
_KEYS = FIT_KEYS | dict.fromkeys(["events", "output", "log"], PATH) | FitControl.kinds()
_KEYS |= {"json": SWITCH, "quiet": SWITCH}


def with_config(flags: dict[str, Any], path: PathLike) -> dict[str, Any]:
    """Merge the given flags over a config's keys, which stand at its top or all under [train].

    Keys that a flag would contradict are dropped.
    """
    section = read_config(path)
    if "inputs" in section.values:
        raise section.error("`inputs` makes this a config for `lazymhp run`. Give it to that command.")
    if "train" in section.values:
        section.read({"train": SECTION}, elsewhere=dict.fromkeys(_KEYS, "under [train], with the others"))
        section = section.section("train")
    keys = section.read(_KEYS)
    if "workers" in flags or "scheduler" in flags:
        keys = _without(keys, "workers", "scheduler")
    if flags.get("solver", "adam") != "adam":
        keys = _without(keys, "learning_rate")
    named = Settings(terms=flags.get("terms", "auto"))
    if named.terms != "auto" and not named.has_links:
        keys = _without(keys, "factor_level", "pair_price", "pair_echo")
    if "decay" in flags:
        keys = _without(keys, "timescales")
    if "timescales" in flags and "decay" in keys:
        with section.reporting_keys():
            if len(parse_decays(keys["decay"])) != flags["timescales"]:
                keys = _without(keys, "decay")
    check_values(section, _without(keys, *flags))
    return keys | flags


def check_values(section: Section, keys: dict[str, Any]) -> None:
    """Check each key alone: a flag or the initial model may yet supply the dimension, solver or terms."""
    with section.reporting_keys():
        open_ended = {"solver": "adam"} if "learning_rate" in keys else {}
        open_ended |= {"terms": "auto"} if keys.keys() & {"factor_level", "pair_price", "pair_echo"} else {}
        make_settings(**{"dim": MAX_DIM, **open_ended} | keys)
        Placement.chosen_in(keys)
        FitControl.chosen_in(keys)


def _without(keys: dict[str, Any], *names: str) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if key not in names}
