"""The keys of `train --config`, and how flags override them."""

from typing import Any

from ..api.placement import Placement
from ..files.inputs import PathLike
from ..training.settings import MAX_DIM, make_settings, parse_decays, parse_max_time
from .config import NUMBER, NUMBER_OR_TEXT, NUMBERS, PATH, SECTION, SWITCH, TEXT, WHOLE, Section, read_config

SETTING_KEYS = {
    "dim": WHOLE,
    "timescales": WHOLE,
    "decay": NUMBERS,
    "prior_strength": NUMBER,
    "epochs": WHOLE,
    "tol": NUMBER,
    "seed": WHOLE,
    "momentum": SWITCH,
    "solver": TEXT,
    "learning_rate": NUMBER,
}
PLACEMENT_KEYS = {"threads": WHOLE, "workers": WHOLE, "scheduler": TEXT}
FIT_KEYS = SETTING_KEYS | PLACEMENT_KEYS | {"drop_absent": SWITCH, "max_time": NUMBER_OR_TEXT}
_FILE_KEYS = dict.fromkeys(["events", "output", "valid", "log", "init", "checkpoint"], PATH)
_REPORT_KEYS = {"json": SWITCH, "quiet": SWITCH}


def with_config(flags: dict[str, Any], path: PathLike) -> dict[str, Any]:
    """The flags that were given, over the config's keys. These stand at its top, or all under [train]."""
    section = read_config(path)
    if "inputs" in section.values:
        raise section.error("`inputs` makes this a config for `lazymhp run`. Give it to that command.")
    kinds = FIT_KEYS | _FILE_KEYS | _REPORT_KEYS
    if "train" in section.values:
        section.read({"train": SECTION}, elsewhere=dict.fromkeys(kinds, "under [train], with the others"))
        section = section.section("train")
    keys = section.read(kinds)
    if "workers" in flags or "scheduler" in flags:
        keys = _without(keys, "workers", "scheduler")
    if flags.get("solver", "adam") != "adam":
        keys = _without(keys, "learning_rate")
    if "decay" in flags:
        keys = _without(keys, "timescales")
    if "timescales" in flags and "decay" in keys:
        with section.blamed():
            if len(parse_decays(keys["decay"])) != flags["timescales"]:
                keys = _without(keys, "decay")
    check_values(section, _without(keys, *flags))
    return keys | flags


def check_values(section: Section, keys: dict[str, Any]) -> None:
    """Each on its own account: a flag or the initial model may yet supply the dimension and the solver."""
    settings = {key: keys[key] for key in SETTING_KEYS if key in keys}
    with section.blamed():
        make_settings(**{"dim": MAX_DIM, "solver": "adam"} | settings)
        Placement(**{key: keys[key] for key in PLACEMENT_KEYS if key in keys})
        parse_max_time(keys.get("max_time"))


def _without(keys: dict[str, Any], *names: str) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if key not in names}
