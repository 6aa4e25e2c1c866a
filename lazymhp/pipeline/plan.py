"""The config of `run`, checked as a whole before any work is done."""

import math
import os
from dataclasses import dataclass
from typing import Any

from ..analysis.embeddings.export import export_format, export_paths
from ..analysis.embeddings.vectors import side_names
from ..data.preprocess_options import PreprocessOptions
from ..files.inputs import PathLike
from ..files.outputs import is_stream
from ..options import NUMBER, PATH, PATHS, SECTION, SECTIONS, SWITCH, TEXT, WHOLE
from .config import Section, read_config
from .gate import DEFAULT_MAX_REJECTIONS, DEFAULT_TOLERANCE, Gate
from .train_config import FIT_KEYS, check_values

_FILE_KEYS = {"inputs": PATHS, "model": PATH, "log": PATH, "work": PATH}
_SECTION_KEYS = {
    "preprocess": PreprocessOptions.kinds(),
    "split": {"by": TEXT, "test_fraction": NUMBER, "seed": WHOLE},
    "train": FIT_KEYS | {"warm": SWITCH, "refit": SWITCH},
    "gate": {"fail_under": NUMBER, "tolerance": NUMBER, "max_rejections": WHOLE},
    "export": {"output": PATH, "format": TEXT, "side": TEXT, "normalize": SWITCH},
}
_KEY_PLACES = {key: f"under [{name}]" for name, keys in _SECTION_KEYS.items() for key in keys}
_KEY_PLACES |= dict.fromkeys(_FILE_KEYS, "at the top, before the first [section]")


@dataclass(frozen=True, kw_only=True)
class Export:
    """One [[export]] section: where and how the embeddings are written."""

    output: str
    format: str
    side: str = "both"
    normalize: bool = False

    @property
    def paths(self) -> list[str]:
        return export_paths(self.output, self.format)


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Everything that the config of `run` says, checked, with its paths resolved."""

    config: str
    folder: str  # what `inputs` are relative to
    inputs: list[str]  # patterns, as typed
    model: str
    log: str
    work: str
    preprocess: PreprocessOptions
    split: dict[str, Any]  # the options of `split_events`
    train: dict[str, Any]  # those of `Job`
    warm: bool
    refit: bool
    gate: Gate
    exports: list[Export]

    def in_work(self, name: str) -> str:
        return os.path.join(self.work, name)

    @property
    def candidate(self) -> str:
        """The path of a model that has passed the gate, until its refit is finished and published."""
        return self.in_work("candidate.parquet")

    @property
    def reference(self) -> str:
        """The path of the model that the published one is a refit of. It must outlast the work folder."""
        return f"{self.model}.reference"

    @property
    def outputs(self) -> list[str]:
        """Every file that a run may replace."""
        tables = ("events.parquet", "train.parquet", "test.parquet")
        work = map(
            self.in_work, (*tables, "checkpoint", "refit.checkpoint", "rejected.parquet", "state.json")
        )
        exports = (path for export in self.exports for path in export.paths)
        return [self.model, self.reference, self.candidate, *exports, *work]


def read_plan(path: PathLike) -> Plan:
    top = read_config(path)
    files = top.read(_FILE_KEYS | dict.fromkeys(_SECTION_KEYS, SECTION) | {"export": SECTIONS}, _KEY_PLACES)
    for key, example in (("inputs", '["events/*.tsv"]'), ("model", '"model.parquet"')):
        if key not in files:
            raise top.error(f"`{key}` is missing. Add a line such as {key} = {example} at the top.")
    _check_is_file(top, files["model"])
    stem = os.path.splitext(top.path)[0] if os.path.isfile(top.path) else "lazymhp"
    options = _keys(top.section("preprocess"))
    with top.section("preprocess").reporting_keys():
        preprocess = PreprocessOptions(**options)
    train = _keys(top.section("train"))
    check_values(top.section("train"), {"solver": "em"} | train)
    return Plan(
        config=top.path,
        folder=top.folder,
        inputs=files["inputs"] if isinstance(files["inputs"], list) else [files["inputs"]],
        model=files["model"],
        log=files.get("log", f"{stem}.log.jsonl"),
        work=files.get("work", f"{stem}.work"),
        preprocess=preprocess,
        split=_split(top.section("split")),
        warm=train.pop("warm", True),
        refit=train.pop("refit", False),
        train=train,
        gate=_gate(top.section("gate")),
        exports=list(map(_export, top.sections("export"))),
    )


def _keys(section: Section) -> dict[str, Any]:
    return section.read(_SECTION_KEYS[section.name], _KEY_PLACES)


def _check_is_file(section: Section, path: str) -> None:
    if is_stream(path):
        raise section.error(f"{path}: what is published must stay for the next run, so name a file.")


def _split(section: Section) -> dict[str, Any]:
    keys: dict[str, Any] = {"by": "sequence", "test_fraction": 0.2, "seed": 0} | _keys(section)
    if keys["by"] not in ("sequence", "time"):
        raise section.error(f'by {keys["by"]!r}: use "sequence" or "time".')
    if not 0 < keys["test_fraction"] < 1:
        raise section.error(f"test-fraction {keys['test_fraction']}: give a number above 0 and below 1.")
    if keys["seed"] < 0:
        raise section.error(f"seed {keys['seed']}: give a whole number of 0 or more.")
    return keys


def _gate(section: Section) -> Gate:
    keys = _keys(section)
    if (most := keys.pop("max_rejections", DEFAULT_MAX_REJECTIONS)) < 1:
        raise section.error(f"max-rejections {most}: give a whole number of 1 or more.")
    keys = {key: float(value) for key, value in keys.items()}
    for key, value in keys.items():
        if not math.isfinite(value):
            raise section.error(f"{section.spellings[key]} {value}: give a finite number.")
    return Gate(**(keys or {"tolerance": DEFAULT_TOLERANCE}), max_rejections=most)


def _export(section: Section) -> Export:
    keys = _keys(section)
    if "output" not in keys:
        raise section.error('`output` is missing. Add a line such as output = "embeddings.tsv".')
    _check_is_file(section, keys["output"])
    with section.reporting_keys():
        keys["format"] = export_format(keys["output"], keys.get("format"))
        export = Export(**keys)
        side_names(export.side)
        export_paths(export.output, export.format)
    return export
