from typing import Any

import click

from lazymhp.system.units import describe_time, plural

from ..common import beside, claim_outputs, note, print_json
from ..flags import choice_option, events_argument, json_option, quiet_option, seed_option


@click.command("split")
@events_argument
@click.option(
    "--train", "train_path", metavar="FILE", help="The training table.  [default: EVENTS.train.parquet]"
)
@click.option("--test", "test_path", metavar="FILE", help="The test table.  [default: EVENTS.test.parquet]")
@click.option(
    "--test-fraction",
    type=float,
    default=0.2,
    show_default=True,
    metavar="F",
    help="The share of the sequences to test on or, by time, of the events.",
)
@choice_option("--by", ["sequence", "time"], "Hold out whole sequences, or the latest events.")
@seed_option
@json_option
@quiet_option
def command(
    events_path: str,
    train_path: str | None,
    test_path: str | None,
    by: str,
    as_json: bool,
    quiet: bool,
    **flags: Any,
) -> None:
    """Divide events into a training and a test table.

    By sequence, a hash of the seed and its name places each sequence, so it stays on its side as the data
    grows. By time, the test table keeps the earlier events as history: they excite, and are not scored.

    \b
    Example:
      lazymhp split data.parquet --train train.parquet --test test.parquet
      lazymhp split data.parquet --by time --test-fraction 0.1
    """
    from lazymhp.data.split import split_events
    from lazymhp.files.outputs import together

    outputs = [
        beside(events_path, f".{side}.parquet") if path is None else path
        for side, path in (("train", train_path), ("test", test_path))
    ]
    if (train_path is None or test_path is None) and beside(events_path, "") == "-":
        raise click.UsageError("the events come from a pipe, so name both outputs, with --train and --test.")
    with claim_outputs(outputs, [events_path], binary=True):
        train, test = split_events(events_path, by=by, **flags)
        with together():  # an old test file could overlap a new training file
            train.save(outputs[0])
            test.save(outputs[1])
    summary: dict[str, Any] = {"by": by, "cut": float(train.end.max()) if by == "time" else None}
    if by == "time":
        note(f"Cut after {describe_time(summary['cut'], train.dates)}.", quiet)
    for name, side, path in zip(("train", "test"), (train, test), outputs, strict=True):
        scored = int(side.scored().sum())
        history = side.n_events - scored
        summary |= {f"{name}_events": scored, f"{name}_sequences": side.n_sequences}
        summary[f"{name}_history_events"] = history
        written = plural(scored, "event") + (f" (and {history:,} as history)" if history else "")
        where = "standard output" if path == "-" else path
        note(f"Wrote {written} in {plural(side.n_sequences, 'sequence')} to {where}.", quiet)
    if as_json:
        print_json(summary, outputs)
