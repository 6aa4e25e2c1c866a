import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from lazymhp.errors import GateError

from ..common import claim_outputs, note, print_json
from ..flags import json_option, quiet_option


@click.command("run")
@click.argument("config")
@click.option(
    "--accept-change",
    is_flag=True,
    help="If the data has changed under the published model, take the change as real and start afresh.",
)
@json_option
@quiet_option
def command(config: str, accept_change: bool, as_json: bool, quiet: bool) -> None:
    """Preprocess, split, train, evaluate and export, as the TOML file CONFIG says.

    It starts from the published model, and replaces it only if the data is of the same kind as before and the
    new model passes the gate on held-out events; otherwise it exits with status 3. With `refit = true` under
    [train], a model that passes is first trained further on all events. It does nothing if neither inputs nor
    settings have changed. Each run adds one JSON line to a log. With --quiet, warnings go there too, and a
    good run prints nothing.

    \b
    Example:
      lazymhp run configs/nightly.toml
      lazymhp run /srv/hawkes/nightly.toml --quiet
    """
    from lazymhp.pipeline.plan import read_plan
    from lazymhp.pipeline.run import Run, make_folders
    from lazymhp.pipeline.run_inputs import check_log_is_own, find_inputs
    from lazymhp.pipeline.run_log import RunLog

    plan = read_plan(config)
    check_log_is_own(plan)
    make_folders([plan.log])
    try:
        with RunLog(plan.log) as run_log, _recorded_warnings(run_log.record, quiet):
            inputs = find_inputs(plan)
            make_folders(plan.outputs)
            with claim_outputs(plan.outputs, [config, *inputs]):
                run = Run(plan, run_log, lambda text: note(text, quiet))
                run.perform(inputs, accept_change=accept_change)
    except GateError:
        if as_json:
            print_json(run_log.record, [plan.log])
        raise
    if as_json:
        print_json(run_log.record, [plan.log])


@contextmanager
def _recorded_warnings(record: dict[str, Any], quiet: bool) -> Iterator[None]:
    """Add the block's warnings to the log's record, and show them too unless `quiet`."""
    messages = record["warnings"] = []
    show = warnings.showwarning

    def keep(message: Warning | str, *details: Any, **more: Any) -> None:
        messages.append(str(message))
        if not quiet:
            show(message, *details, **more)

    with warnings.catch_warnings():
        warnings.showwarning = keep
        yield
