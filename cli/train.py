import time
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import click

from .common import (
    aligned,
    beside,
    claim_outputs,
    json_option,
    note,
    print_json,
    quiet_option,
    threads_option,
)

if TYPE_CHECKING:
    from lazymhp import Model


@click.command("train")
@click.argument("events")
@click.option(
    "-o", "--output", metavar="MODEL", help="Where to write the model.  [default: NAME.model.parquet]"
)
@click.option("--dim", type=int, metavar="N", help="Number of factors.  [default: 50]")
@click.option(
    "--timescales", type=int, metavar="K", help="Number of decays, which share the factors.  [default: 1]"
)
@click.option(
    "--decay", metavar="B[,B...]", help="Fix each timescale's decay (1 / mean delay).  [default: learn them]"
)
@click.option(
    "--prior-strength",
    type=float,
    metavar="A",
    help="Weight of the priors; 0 is plain maximum likelihood.  [default: 1]",
)
@click.option("--epochs", type=int, metavar="N", help="Most sweeps over the events.  [default: 200]")
@click.option(
    "--tol",
    type=float,
    metavar="X",
    help="Stop when an epoch gains fewer nats an event than this; 0 runs every epoch.  [default: 1e-4]",
)
@click.option(
    "--solver",
    type=click.Choice(["em", "adam", "lbfgs"]),
    help="Expectation-maximisation, or one of the paper's solvers.  [default: em]",
)
@click.option("--learning-rate", type=float, metavar="R", help="Step size of --solver adam.")
@click.option("--momentum/--no-momentum", default=None, help="Accelerate EM.  [default: momentum]")
@click.option("--seed", type=int, metavar="N", help="Seed of the random start.  [default: 0]")
@threads_option
@click.option(
    "--workers", type=int, metavar="N", help="Divide the events among N Dask workers, started here."
)
@click.option("--scheduler", metavar="ADDRESS", help="Divide the events among a Dask cluster's workers.")
@click.option("--log", metavar="FILE", help="Write one JSON line for each epoch.")
@json_option
@quiet_option
def command(
    events: str,
    output: str | None,
    threads: int | None,
    workers: int | None,
    scheduler: str | None,
    log: str | None,
    as_json: bool,
    quiet: bool,
    **chosen: Any,
) -> None:
    """Fit a model to EVENTS: an event table, a raw file, or - for standard input.

    \b
    Example:
      lazymhp train data.parquet --dim 50
      lazymhp train data.parquet --timescales 3 -o model.parquet
    """
    began = time.perf_counter()
    from lazymhp.machine import thread_count
    from lazymhp.training.placement import Placement
    from lazymhp.training.settings import make_settings

    settings = make_settings(**chosen)
    placement = Placement(threads=threads, workers=workers, scheduler=scheduler)
    placement.check_solver(settings.solver)
    threads = thread_count(threads)
    output = beside(events, ".model.parquet") if output is None else output
    with ExitStack() as stack:
        stack.enter_context(claim_outputs([output, log], [events], binary=output == "-"))
        from lazymhp.training.fit import fit

        from .watchers import epoch_bar, epoch_log

        data = stack.enter_context(placement.open_data(events))
        watchers = [stack.enter_context(epoch_log(log))]
        with epoch_bar(settings, quiet) as bar:
            model = fit(data, settings, threads, [*watchers, bar])
        model.save(output)
    report(model, output, time.perf_counter() - began, as_json, quiet, others=[log])


def report(
    model: "Model", output: str, seconds: float, as_json: bool, quiet: bool, others: list[str | None]
) -> None:
    from lazymhp.units import describe_duration, plural

    record = model.metadata
    if as_json:
        keys = ("epochs", "converged", "log_likelihood_per_event", "objective_per_event")
        summary = {key: record[key] for key in keys} | {
            "decays": model.decays.tolist(),
            "seconds": seconds,
            "events": record["data"]["events"],
            "entities": model.n_entities,
            "dim": model.dim,
            "time_unit": model.time_unit,
            "model": output,
        }
        print_json(summary, [output, *others])
        return
    epochs = f"{plural(record['epochs'], 'epoch')} ({seconds:.1f} s in all)"
    if record["converged"]:
        outcome = f"Converged after {epochs}."
    else:
        outcome = f"Not converged after {epochs}." + (
            " More --epochs may gain a little." if record["settings"]["tol"] else ""
        )
    rows = {
        "data": f"{plural(record['data']['events'], 'event')}, {plural(model.n_entities, 'entity')}",
        "log-likelihood": f"{record['log_likelihood_per_event']:.4f} an event",
        "mean delay": ", ".join(describe_duration(1 / decay, model.time_unit) for decay in model.decays),
        "model": "standard output" if output == "-" else output,
    }
    note(f"{outcome}\n{aligned(rows)}", quiet)
