"""An evaluation, as a person reads it."""

from typing import Any

from ..scoring.alignment import describe_window
from ..system.units import describe_duration, plural

_RANKS = (
    ("in the top 10", "hits_at_10", ".2%"),
    ("in the top 100", "hits_at_100", ".2%"),
    ("mean reciprocal rank", "mrr", ".4f"),
)


def score_lines(result: Any) -> dict[str, str]:
    """The labels and texts that show an `Evaluation`. It is typed Any because its module imports this one."""
    parts = (_likelihood_lines, _ranking_lines, _fit_lines, _next_lines, _forecast_lines, _network_lines)
    return {label: text for part in parts for label, text in part(result).items()}


def _likelihood_lines(result: Any) -> dict[str, str]:
    score, baseline = result.log_likelihood_per_event, result.baseline_log_likelihood_per_event
    lines = {"log-likelihood per event": f"{score:.4f}"}
    if baseline is None:
        lines["Poisson baseline"] = "none: the model does not record its training counts"
    else:
        verdict = "better" if score >= baseline else "worse"
        lines["Poisson baseline"] = f"{baseline:.4f} (the model is {abs(score - baseline):.4f} {verdict})"
    for kind in ("link", "timing"):
        gain, error = getattr(result, f"{kind}_gain_per_event"), getattr(result, f"{kind}_gain_error")
        if gain is not None:
            lines[f"{kind} gain per event"] = f"{gain:z.4f}" + ("" if error is None else f" ± {error:.4f}")
    if result.link_verdict is not None:
        lines["verdict"] = result.link_verdict
    lines["log-likelihood"] = f"{result.log_likelihood:,.2f}"
    lines["scored"] = f"{plural(result.events, 'event')} in {plural(result.sequences, 'sequence')}"
    if result.history_events:
        lines["history, not scored"] = plural(result.history_events, "event")
    if result.unseen_events:
        lines["left out"] = f"{plural(result.unseen_events, 'event')} of entities that the model never saw"
    if result.repeated_events:
        repeats = plural(result.repeated_events, "event")
        lines["repeats, left out"] = f"{repeats}, since the model lets an entity act only once"
    if result.window is None:
        mean = describe_duration(result.observed_time / result.sequences, result.time_unit)
        lines["window"] = f"each sequence's own, {mean} on average"
    else:
        lines["window"] = describe_window(result.window, result.dates)
    lines["time unit"] = result.time_unit or "not named"
    return lines


def _ranking_lines(result: Any) -> dict[str, str]:
    if result.ranked_events is None:
        return {}
    lines = {"ranked": plural(result.ranked_events, "event")}
    if result.ranked_events != result.rankable_events:
        lines["ranked"] += f", sampled from {result.rankable_events:,}"
    return lines | _rank_lines(result, "", "")


def _next_lines(result: Any) -> dict[str, str]:
    if result.next_events is None:
        return {}
    lines = {"next, without its time": plural(result.next_events, "event")}
    return lines | _rank_lines(result, "next_", "next, ")


def _rank_lines(result: Any, kind: str, opening: str) -> dict[str, str]:
    lines = {}
    for label, key, form in _RANKS:
        if (value := getattr(result, kind + key)) is not None:
            baseline = getattr(result, f"baseline_{kind}{key}")
            beside = "" if baseline is None else f" (by popularity {baseline:{form}})"
            lines[opening + label] = f"{value:{form}}{beside}"
    return lines


def _forecast_lines(result: Any) -> dict[str, str]:
    if result.forecast_sequences is None:
        return {}
    watch = describe_duration(result.forecast_watch or 0, result.time_unit)
    horizon = describe_duration(result.forecast_horizon or 0, result.time_unit)
    sequences, baseline = plural(result.forecast_sequences, "sequence"), result.baseline_forecast_msle
    beside = "" if baseline is None else f" (by regression {baseline:.3f})"
    return {
        "forecasts": f"{sequences}, watched for {watch}, then {horizon} ahead",
        "squared error of log₂": f"{result.forecast_msle:.3f}{beside}",
        "within q05 to q95": f"{result.forecast_coverage:.1%} (90% if the intervals hold)",
    }


def _network_lines(result: Any) -> dict[str, str]:
    if result.network_links is None:
        return {}
    auc = "none: every pair is linked" if result.network_auc is None else f"{result.network_auc:.4f}"
    links = plural(result.network_links, "true link")
    share = f"{result.network_break_even:.1%} of {links} are among as many of the strongest"
    return {"network, AUC": auc, "network, break-even": share}


def _fit_lines(result: Any) -> dict[str, str]:
    if result.ks_p_value is None:
        return {}
    verdict = "rejected" if result.ks_p_value < 0.05 else "not rejected"
    p_value = f"= {result.ks_p_value:.3g}" if result.ks_p_value > 1e-300 else "< 1e-300"
    return {
        "time-rescaling test": f"KS statistic {result.ks_statistic:.4f}, p {p_value}: {verdict} at 5%",
        "tied events": f"{result.tied_share:.2%}",
    }
