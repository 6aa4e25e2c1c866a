import sys
import time
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from lazymhp.files.outputs import is_standard_output
from lazymhp.system.units import plural
from lazymhp.training.settings import Settings

from ..common import aligned, beside, claim_outputs, note, print_json
from ..flags import (
    flags_for,
    json_option,
    model_output_option,
    quiet_option,
    seed_option,
    threads_option,
)
from ..terms import as_flags, term_rows

if TYPE_CHECKING:
    from lazymhp import Model
    from lazymhp.training.tuning.search import Tuning
    from lazymhp.training.tuning.trials import Trial

_TUNED = ("dim", "timescales", "prior_strength")
_FOR_TERMS = ("terms", "factor_level", "pair_price", "pair_echo")
_COLUMNS = {
    "dim": "d",
    "timescales": "d",
    "prior_strength": "g",
    "epochs": "d",
    "valid_log_likelihood_per_event": ".4f",
    "seconds": ".2f",
    "chosen": "",
}


@click.command("tune")
@click.argument("events")
@model_output_option
@click.option(
    "--max-time",
    metavar="T",
    help="Time for the search and the final fit, such as 90s or 30m.  [default: that of about 20 plain fits]",
)
@flags_for({"terms": Settings.described()["terms"]})
@seed_option
@threads_option
@json_option
@quiet_option
def command(
    events: str,
    output: str | None,
    max_time: str | None,
    terms: str | None,
    seed: int,
    threads: int | None,
    as_json: bool,
    quiet: bool,
) -> None:
    """Choose --dim, --timescales and --prior-strength on a held-out fifth of EVENTS, then fit all of them.

    The trials are printed as a table.

    \b
    Example:
      lazymhp tune data.parquet
      lazymhp tune data.parquet --max-time 10m -o model.parquet > trials.tsv
    """
    began = time.perf_counter()
    output = beside(events, ".model.parquet") if output is None else output
    with claim_outputs([output], [events], binary=is_standard_output(output)):
        from lazymhp.api.tuning import tuned

        report = partial(_announce, quiet)
        tuning, model = tuned(
            events, terms, max_time, seed, threads, began=began, report=report, output=output
        )
        model.save(output)
    _report(tuning, model, output, time.perf_counter() - began, as_json, quiet)


def _settings(trial: "Trial", names: Sequence[str] = _TUNED) -> dict[str, Any]:
    return {name: getattr(trial.settings, name) for name in names}


def _announce(quiet: bool, trial: "Trial") -> None:
    if sys.stderr.isatty():
        score = f"held-out log-likelihood {trial.score:.4f} after {plural(trial.epochs, 'epoch')}"
        note(f"{as_flags(_settings(trial))}: {score}", quiet)


def _row(trial: "Trial", winner: "Trial") -> dict[str, Any]:
    cells = (*_settings(trial).values(), trial.epochs, trial.score, trial.seconds, trial is winner)
    return dict(zip(_COLUMNS, cells, strict=True))


def _report(
    tuning: "Tuning", model: "Model", output: str, seconds: float, as_json: bool, quiet: bool
) -> None:
    from lazymhp.analysis.shares import describe_terms

    record, facts = model.metadata, describe_terms(model)
    winner, rows = tuning.winner, [_row(trial, tuning.winner) for trial in tuning.trials]
    if as_json:
        summary = _settings(winner)
        summary |= {key: record[key] for key in ("epochs", "converged", "log_likelihood_per_event")}
        summary |= {"valid_log_likelihood_per_event": winner.score, "split_by": tuning.split_by}
        print_json(summary | {"seconds": seconds, "model": output, "trials": rows} | facts, [output])
        return
    if sys.stdout.isatty():
        import pyarrow as pa

        from ..tables import print_aligned

        print_aligned([pa.Table.from_pylist(rows)])
    else:
        cells = ([format(row[name], form).lower() for name, form in _COLUMNS.items()] for row in rows)
        click.echo("\n".join(map("\t".join, [_COLUMNS, *cells])), err=is_standard_output(output))
    ending = "converged" if record["converged"] else "not converged"
    has_terms = "terms" in record["settings"] or "choice" in record
    lines = term_rows(model.terms, facts["triggered_share"], record) if has_terms else {}
    lines |= {
        "chosen": as_flags(_settings(winner, _TUNED + _FOR_TERMS if has_terms else _TUNED)),
        "held out": f"log-likelihood {winner.score:.4f} an event; the first trial had "
        f"{tuning.trials[0].score:.4f}",
        "final fit": f"{ending} after {plural(record['epochs'], 'epoch')} on all events",
        "model": "standard output" if output == "-" else output,
    }
    opening = f"Ran {plural(len(rows), 'trial')} on a split by {tuning.split_by} ({seconds:.1f} s in all)."
    note(f"{opening}\n{aligned(lines)}", quiet)
