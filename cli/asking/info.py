from typing import Any

import click

from lazymhp.system.units import describe_time, listed, plural

from ..common import aligned, print_json
from ..flags import json_option, quiet_option
from ..terms import mean_delays, median_delay_row, radius_meaning, term_rows

_EPOCHS_SHOWN = 6
_COUNTED = {"event": "events", "sequence": "sequences", "entity": "entities"}


@click.command("info")
@click.argument("path", metavar="FILE")
@json_option
@quiet_option
def command(path: str, as_json: bool, quiet: bool) -> None:
    """Describe an event table, a model or a checkpoint.

    For events: the counts, the times, and the sparsity, which is the share of all entities that act in a
    sequence. For a model: its size, delays and stability, and how it was trained. --json also gives the
    likelihood of every epoch, and the `mean_delay` and `median_delay` over all timescales.

    \b
    Example:
      lazymhp info data.parquet
      lazymhp info data.model.parquet --json
    """
    from lazymhp.analysis.summary import summarize_file

    facts = summarize_file(path)
    if as_json:
        print_json({key: value for key, value in facts.items() if key != "fitted_terms"})
    else:
        rows = {"events": _event_rows, "model": _model_rows, "checkpoint": _checkpoint_rows}[facts["kind"]]
        click.echo(aligned(rows(facts)))


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def _span(first: float, last: float, dates: bool) -> str:
    return f"{describe_time(first, dates)} to {describe_time(last, dates)}"


def _event_rows(facts: dict[str, Any]) -> dict[str, str]:
    history, empty = facts["history_events"], facts["empty_sequences"]
    rows = {
        "kind": "events",
        "events": f"{facts['events']:,}" + (f" ({history:,} of them history)" if history else ""),
        "sequences": f"{facts['sequences']:,}" + (f" ({empty:,} of them empty)" if empty else ""),
        "entities": f"{facts['entities']:,}",
    }
    if facts["events"]:
        rows["times"] = _span(facts["first_time"], facts["last_time"], facts["dates"])
    window = _span(facts["start"], facts["end"], facts["dates"])
    median, most = facts["median_sequence_events"], facts["max_sequence_events"]
    return rows | {
        "time unit": facts["time_unit"] or "not given",
        **({"time zone": facts["time_zone"]} if facts["time_zone"] else {}),
        "window": window if facts["one_window"] else f"one for each sequence, within {window}",
        "events a sequence": f"median {median:,.10g}, at most {most:,}",
        "sparsity": f"{_percent(facts['sparsity'])} of the entities act in a sequence on average "
        f"(median {_percent(facts['median_sparsity'])}, at most {_percent(facts['max_sparsity'])})",
        "repeats": f"{_percent(facts['repeat_share'])} of the events repeat an entity in its sequence",
        "ties": f"{_percent(facts['tied_share'])} of the events have the time of the one before",
        "marks": facts["marks"] or "none",
    }


def _model_rows(facts: dict[str, Any]) -> dict[str, str]:
    unit = facts["time_unit"]
    verdict = radius_meaning(facts["fitted_terms"], facts["stable"])
    return {
        "kind": "model",
        "entities": f"{facts['entities']:,}",
        "dim": f"{facts['dim']} on {plural(facts['timescales'], 'timescale')}",
        "time unit": unit or "not given",
        "decays": listed([f"{decay:.4g}" for decay in facts["decays"]]),
        "mean delays": mean_delays(facts["decays"], unit, facts["delay_shares"]),
        **median_delay_row(facts["median_delay"], unit),
        "spectral radius": f"{facts['spectral_radius']:.4g} ({verdict})",
        **term_rows(facts["fitted_terms"], facts["triggered_share"], facts),
        **_training_rows(facts),
    }


def _checkpoint_rows(facts: dict[str, Any]) -> dict[str, str]:
    return {
        "kind": "checkpoint: an unfinished training run, not a model",
        **_training_rows(facts),
        "to resume": "run the same `lazymhp train` command again",
    }


def _training_rows(facts: dict[str, Any]) -> dict[str, str]:
    """What the file records of its training. Any of it may be missing."""
    from lazymhp.analysis.summary import likelihood_history
    from lazymhp.model import recorded

    rows = {}
    if version := recorded(facts, "version", kind=str):
        rows["trained by"] = f"lazymhp {version}"
    if settings := recorded(facts, "settings", kind=dict):
        rows["settings"] = ", ".join(f"{key}={value}" for key, value in settings.items() if value is not None)
    counts = {noun: recorded(facts, "data", key) for noun, key in _COUNTED.items()}
    if sizes := [plural(count, noun) for noun, count in counts.items() if count is not None]:
        rows["trained on"] = ", ".join(sizes)
    match recorded(facts, "data", "window", kind=list):
        case [int() | float() as start, int() | float() as end]:
            rows["window"] = _span(start, end, bool(recorded(facts, "data", "dates")))
    if fingerprint := recorded(facts, "data", "fingerprint", kind=str):
        rows["data fingerprint"] = fingerprint
    if (epochs := recorded(facts, "epochs")) is not None:
        ending = {True: " (converged)", False: " (not converged)", None: ""}
        rows["epochs"] = f"{epochs:,}{ending[recorded(facts, 'converged', kind=bool)]}"
    for label, key in (("log-likelihood", "log_likelihood_per_event"), ("objective", "objective_per_event")):
        if (value := recorded(facts, key)) is not None:
            rows[label] = f"{value:.4f} an event"
    if history := likelihood_history(facts):
        shown = sorted({round(len(history) ** (step / (_EPOCHS_SHOWN - 1))) for step in range(_EPOCHS_SHOWN)})
        rows["likelihood by epoch"] = ", ".join(f"{epoch}: {history[epoch - 1]:.3f}" for epoch in shown)
    return rows
