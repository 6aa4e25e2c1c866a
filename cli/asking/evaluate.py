import math
from typing import TYPE_CHECKING, Any

import click

from lazymhp.api.placement import Placement
from lazymhp.errors import GateError, SettingError

from ..common import aligned, claim_outputs, note, print_json
from ..flags import (
    calibrate_option,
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
    "--next", is_flag=True, help="Also rank each newcomer to a sequence, without being told its time."
)
@click.option(
    "--forecast", is_flag=True, help="Also score forecasts of each sequence's growth, beside a regression."
)
@click.option(
    "--watch",
    metavar="T",
    help=(
        "Forecast from this long after a sequence's first event.  [default: the first quartile of the "
        "events' ages]"
    ),
)
@click.option("--horizon", metavar="T", help="How far to forecast.  [default: up to the third quartile]")
@calibrate_option
@click.option(
    "--network",
    metavar="FILE",
    help="Also score the links against these true ones: columns `source` and `target`.",
)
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
    nobody influences anybody. The link gain is over the same model with every source made alike: it is what
    the links are worth. The timing gain is the part of it that is lost when each sequence's entities are
    permuted: only that speaks for influence. Use events that the model was not trained on.

    \b
    Examples:
      lazymhp evaluate train.model.parquet test.parquet
      lazymhp evaluate train.model.parquet test.parquet --ranking --goodness-of-fit --json
      lazymhp evaluate train.model.parquet test.parquet --forecast --calibrate train.parquet
    """
    from lazymhp import Model
    from lazymhp.api.evaluation import evaluate

    if fail_under is not None and not math.isfinite(fail_under):
        raise SettingError(f"--fail-under {fail_under}: give a finite number.")
    with claim_outputs([], [model_path, events_path, flags["calibrate"], flags["network"]]):
        model = Model.load(model_path)
        result = evaluate(model, events_path, **flags)
    if flags["ranking"] and not flags["new_only"]:
        from lazymhp.analysis.origin import new_only_hint

        for hint in new_only_hint(model):
            note(f"hint: {hint}", quiet)
    report(result, as_json, fail_under)


def report(result: "Evaluation", as_json: bool, fail_under: float | None) -> None:
    if as_json:
        print_json(result.as_dict())
    else:
        from lazymhp.analysis.score_lines import score_lines

        click.echo(aligned(score_lines(result)))
    if fail_under is not None and result.log_likelihood_per_event < fail_under:
        raise GateError(
            f"the log-likelihood per event, {result.log_likelihood_per_event}, "
            f"is below --fail-under {fail_under}."
        )
