import time
from typing import TYPE_CHECKING, Any

import click

from lazymhp.api.job import TRAIN_OPTIONS, Job
from lazymhp.files.outputs import is_standard_output, is_stream
from lazymhp.system.bar import stages_shown
from lazymhp.system.units import listed, plural

from ..common import aligned, beside, claim_outputs, note, print_json, same_file
from ..flags import flags_for, json_option, model_output_option, quiet_option
from ..terms import mean_delays, median_delay_row, term_rows

if TYPE_CHECKING:
    from lazymhp import Model
    from lazymhp.training.checkpoint import Checkpoint


@click.command("train")
@click.argument("events", required=False)
@model_output_option
@flags_for(TRAIN_OPTIONS)
@click.option("--log", metavar="FILE", help="Write one JSON line for each epoch.")
@click.option("--config", metavar="FILE", help="A TOML file with any of these settings. Flags override it.")
@json_option
@quiet_option
def command(config: str | None, as_json: bool, quiet: bool, **flags: Any) -> None:
    """Fit a model to EVENTS: an event table, a raw file, or - for standard input.

    \b
    Example:
      lazymhp train data.parquet --dim 50
      lazymhp train data.parquet --terms auto
      lazymhp train train.parquet --timescales 3 --valid test.parquet -o model.parquet
      lazymhp train data.parquet --init model.parquet -o model.parquet --checkpoint state.ckpt --max-time 2h
    """
    began = time.perf_counter()
    options = {name: value for name, value in flags.items() if value is not None}
    if config is not None:
        from lazymhp.pipeline.train_config import with_config

        options = with_config(options, config)
        as_json, quiet = options.pop("json", False) or as_json, options.pop("quiet", False) or quiet
    if "events" not in options:
        raise click.UsageError("Missing argument 'EVENTS'.")
    events, log = options.pop("events"), options.pop("log", None)
    output = options.pop("output", beside(events, ".model.parquet"))
    init, checkpoint = options.get("init"), options.get("checkpoint")
    replaces_init = init is not None and not is_stream(init) and same_file(init, output)
    inputs = [events, options.get("valid"), config, None if replaces_init else init]
    with (
        stages_shown(not quiet),
        claim_outputs([output, log, checkpoint], inputs, binary=is_standard_output(output)),
    ):
        job = Job(began, **options)
        from .epoch_log import epoch_log

        with epoch_log(log) as logger, job.fitted(events, [logger], output, saves=True) as model:
            pass
    report(model, output, time.perf_counter() - began, as_json, quiet, [log], job.checkpoint)
    is_json_on_stderr = as_json and any(map(is_standard_output, filter(None, [output, log])))
    if job.diagnostics and not is_json_on_stderr:
        note(
            f"hint: these events show {listed(job.diagnostics)}, which this model may take for influence. "
            "--terms auto tells them apart.",
            quiet,
        )


def report(
    model: "Model",
    output: str,
    seconds: float,
    as_json: bool,
    quiet: bool,
    others: list[str | None],
    checkpoint: "Checkpoint | None" = None,
) -> None:
    """Print the summary of a fit, as JSON or for a person. `others` are the command's other outputs."""
    from lazymhp.analysis.shares import delay_shares, describe_delay, describe_terms

    facts = describe_terms(model)
    shares = delay_shares(model) if as_json or not quiet else None
    delay = describe_delay(model.decays, shares)
    record, valid = model.metadata, model.metadata.get("valid")
    resumed = checkpoint.resumed_epochs if checkpoint else 0
    if as_json:
        keys = ("epochs", "converged", "stopped", "log_likelihood_per_event", "objective_per_event")
        summary = {key: record[key] for key in keys} | {
            "decays": model.decays.tolist(),
            "seconds": seconds,
            "events": record["data"]["events"],
            "entities": model.n_entities,
            "dim": model.dim,
            "time_unit": model.time_unit,
            "model": output,
            "resumed_epochs": resumed,
        }
        if valid:
            summary["valid_log_likelihood_per_event"] = valid["log_likelihood_per_event"]
            summary["best_epoch"] = valid["best_epoch"]
        choice = {"choice": record["choice"]} if "choice" in record else {}
        print_json(summary | facts | choice | delay, [output, *others])
        return
    data = record["data"]
    rows = {"data": f"{plural(data['events'], 'event')}, {plural(data['entities'], 'entity')}"}
    if absent := model.n_entities - data["entities"]:
        rows["data"] += f" (and {absent:,} absent, kept from --init)"
    if checkpoint and resumed:
        rows["resumed"] = f"after epoch {resumed}, from {checkpoint.path}"
    rows["log-likelihood"] = f"{record['log_likelihood_per_event']:.4f} an event"
    if valid:
        rows["held out"] = (
            f"{valid['log_likelihood_per_event']:.4f} an event, at its best in epoch {valid['best_epoch']}, "
            "whose model is kept"
        )
    rows["mean delay"] = mean_delays(model.decays.tolist(), model.time_unit, shares)
    rows |= median_delay_row(delay["median_delay"], model.time_unit)
    if "terms" in record["settings"] or "choice" in record:
        rows |= term_rows(model.terms, facts["triggered_share"], record)
    rows["model"] = "standard output" if output == "-" else output
    note(f"{_outcome(record, seconds, bool(checkpoint and checkpoint.is_kept))}\n{aligned(rows)}", quiet)


def _outcome(record: dict[str, Any], seconds: float, can_resume: bool) -> str:
    epochs = f"after {plural(record['epochs'], 'epoch')} ({seconds:.1f} s in all)"
    if record["stopped"] in ("valid", "held-out"):
        return f"Stopped {epochs}: the held-out score no longer improved."
    if record["stopped"] == "schedule":
        return (
            f"Finished {epochs}: the second stage, with the factors held fixed, has a set number of epochs."
        )
    if record["converged"]:
        return f"Converged {epochs}."
    if record["stopped"] == "max-time":
        advice = " The same command resumes from the checkpoint." if can_resume else ""
        return f"Not converged: --max-time ended the run {epochs}.{advice}"
    advice = " More --epochs may gain a little." if record["settings"]["tol"] else ""
    return f"Not converged {epochs}.{advice}"
