import math
from typing import TYPE_CHECKING, Any

import click

from lazymhp.api.placement import Placement
from lazymhp.errors import GateError, SettingError
from lazymhp.system.units import describe_duration, plural

from ..common import aligned, claim_outputs, note, print_json
from ..flags import (
    count_option,
    events_argument,
    flags_for,
    json_option,
    model_argument,
    quiet_option,
    seed_option,
)

if TYPE_CHECKING:
    from lazymhp.analysis.evaluate import Evaluation


@click.command("evaluate")
@model_argument
@events_argument
@click.option(
    "--ranking", is_flag=True, help="Also rank each event's entity by intensity, beside popularity."
)
@click.option("--new-only", is_flag=True, help="In the ranking, leave out entities that have already acted.")
@count_option(
    "--rank-sample", "Rank a sample of at most N events.  [default: 2 billion ÷ entities, and at least 1,000]"
)
@seed_option
@click.option("--goodness-of-fit", is_flag=True, help="Also run the time-rescaling test.")
@click.option(
    "--fail-under",
    type=float,
    metavar="X",
    help="Exit with status 3 if the log-likelihood per event is below X.",
)
@flags_for(Placement.described())
@json_option
@quiet_option
def command(
    model_path: str, events_path: str, fail_under: float | None, as_json: bool, quiet: bool, **flags: Any
) -> None:
    """Score a model on events.

    Prints the exact log-likelihood per event (higher is better) beside that of a Poisson process, in which
    nobody influences anybody. Use events that the model was not trained on.

    \b
    Examples:
      lazymhp evaluate train.model.parquet test.parquet
      lazymhp evaluate train.model.parquet test.parquet --ranking --goodness-of-fit --json
    """
    from lazymhp import Model
    from lazymhp.api.evaluation import evaluate

    if fail_under is not None and not math.isfinite(fail_under):
        raise SettingError(f"--fail-under {fail_under}: give a finite number.")
    with claim_outputs([], [model_path, events_path]):
        model = Model.load(model_path)
        result = evaluate(model, events_path, **flags)
    if flags["ranking"] and not flags["new_only"]:
        from lazymhp.analysis.outlook import new_only_hint

        for hint in new_only_hint(model):
            note(f"hint: {hint}", quiet)
    report(result, as_json, fail_under)


def report(result: "Evaluation", as_json: bool, fail_under: float | None) -> None:
    if as_json:
        print_json(result.as_dict())
    else:
        click.echo(aligned(_likelihood_lines(result) | _ranking_lines(result) | _fit_lines(result)))
    if fail_under is not None and result.log_likelihood_per_event < fail_under:
        raise GateError(
            f"the log-likelihood per event, {result.log_likelihood_per_event}, "
            f"is below --fail-under {fail_under}."
        )


def _likelihood_lines(result: "Evaluation") -> dict[str, str]:
    from lazymhp.scoring.alignment import describe_window

    score, baseline = result.log_likelihood_per_event, result.baseline_log_likelihood_per_event
    lines = {"log-likelihood per event": f"{score:.4f}"}
    if baseline is None:
        lines["Poisson baseline"] = "none: the model does not record its training counts"
    else:
        verdict = "better" if score >= baseline else "worse"
        lines["Poisson baseline"] = f"{baseline:.4f} (the model is {abs(score - baseline):.4f} {verdict})"
    lines["log-likelihood"] = f"{result.log_likelihood:,.2f}"
    lines["scored"] = f"{plural(result.events, 'event')} in {plural(result.sequences, 'sequence')}"
    if result.history_events:
        lines["history, not scored"] = plural(result.history_events, "event")
    if result.unseen_events:
        lines["left out"] = f"{plural(result.unseen_events, 'event')} of entities that the model never saw"
    if result.repeated_events:
        lines["repeats, left out"] = (
            f"{plural(result.repeated_events, 'event')}, which the term `once` rules out"
        )
    if result.window is None:
        mean = describe_duration(result.observed_time / result.sequences, result.time_unit)
        lines["window"] = f"each sequence's own, {mean} on average"
    else:
        lines["window"] = describe_window(result.window, result.dates)
    lines["time unit"] = result.time_unit or "not named"
    return lines


def _ranking_lines(result: "Evaluation") -> dict[str, str]:

    if result.ranked_events is None:
        return {}
    lines = {"ranked": plural(result.ranked_events, "event")}
    if result.ranked_events != result.rankable_events:
        lines["ranked"] += f", sampled from {result.rankable_events:,}"
    measures = [
        ("in the top 10", result.hits_at_10, result.baseline_hits_at_10, ".2%"),
        ("in the top 100", result.hits_at_100, result.baseline_hits_at_100, ".2%"),
        ("mean reciprocal rank", result.mrr, result.baseline_mrr, ".4f"),
    ]
    for label, value, baseline, form in measures:
        if value is not None:
            lines[label] = f"{value:{form}}" + (
                "" if baseline is None else f" (by popularity {baseline:{form}})"
            )
    return lines


def _fit_lines(result: "Evaluation") -> dict[str, str]:
    if result.ks_p_value is None:
        return {}
    verdict = "rejected" if result.ks_p_value < 0.05 else "not rejected"
    p_value = f"= {result.ks_p_value:.3g}" if result.ks_p_value > 1e-300 else "< 1e-300"
    return {
        "time-rescaling test": f"KS statistic {result.ks_statistic:.4f}, p {p_value}: {verdict} at 5%",
        "tied events": f"{result.tied_share:.2%}",
    }
