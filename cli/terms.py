"""What `train`, `tune` and `info` say of a model's delays and terms."""

from typing import TYPE_CHECKING, Any

from lazymhp.system.units import describe_duration, listed, plural
from lazymhp.terms import TERM_NAMES

if TYPE_CHECKING:
    from lazymhp.terms.combination import Terms

# The keys of a choice's `gains`, and what they are called here.
_PARTS = {"influence": "influence between different entities"} | {name: name for name in TERM_NAMES}
# Nats an event. A larger figure tells only that one of the two models failed on some events.
_LARGEST_GAIN = 10


def mean_delays(decays: list[float], unit: str | None, shares: list[float] | None) -> str:
    """Each timescale's mean delay, with its share of the triggered events, since a timescale may be idle."""
    delays = [describe_duration(1 / decay, unit) for decay in decays]
    if shares:
        delays = [f"{delay} ({share:.1%})" for delay, share in zip(delays, shares, strict=True)]
    return listed(delays)


def median_delay_row(median: float | None, unit: str | None) -> dict[str, str]:
    """The row of the median delay over all timescales, or none if the model does not tell."""
    return {} if median is None else {"median delay": describe_duration(median, unit)}


def as_flags(settings: dict[str, Any]) -> str:
    """The flags of `train` that give these settings. Those that are None are left out."""
    return " ".join(
        f"--{name.replace('_', '-')} {value if isinstance(value, str) else format(value, 'g')}"
        for name, value in settings.items()
        if isinstance(value, int | float | str)
    )


def radius_meaning(terms: "Terms", is_stable: bool) -> str:
    """What the spectral radius says of a model with these terms."""
    stability = "stable: cascades die out" if is_stable else "unstable: cascades can grow without end"
    reasons = ["each entity acts once, which ends every cascade"] if terms.risk_set else []
    if shape := terms.frailty.gamma_shape:
        reasons.append(f"it is that of an average sequence, and varies between them by {shape**-0.5:.0%}")
    if not reasons:
        return stability
    meaning = f"not the branching ratio, which `lazymhp bootstrap` gives: {'; '.join(reasons)}"
    return meaning if terms.risk_set else f"{stability}; {meaning}"


def term_rows(terms: "Terms", triggered_share: float | None, metadata: dict[str, Any]) -> dict[str, str]:
    """Labelled rows on what each term does, how many events are triggered, and how the terms were chosen."""
    from lazymhp.analysis.shares import describe_triggered

    rows = {"terms": listed(list(terms)) or "none"} if terms or "choice" in metadata else {}
    rows |= {f"  {name}": term.meaning + term.extent() for name, term in terms.present().items()}
    if triggered_share is not None:
        rows["triggered"] = describe_triggered(triggered_share)
        rows["  influence"] = "only the share that tested links carry, which `lazymhp influence --fdr` gives"
    return rows | _choice_rows(terms, metadata)


def _gain_text(gain: float, error: float | None) -> str:
    if abs(gain) > _LARGEST_GAIN:
        return f"over +{_LARGEST_GAIN}" if gain > 0 else f"under -{_LARGEST_GAIN}"
    return f"{gain:+z.3f}" + ("" if error is None else f" ± {error:.3f}")


def _choice_rows(terms: "Terms", metadata: dict[str, Any]) -> dict[str, str]:
    from lazymhp.model import recorded

    if (held_out := recorded(metadata, "choice", "held_out_events", kind=int)) is None:
        return {}
    chosen = recorded(metadata, "choice", "settings", kind=dict) or {}
    split_by = recorded(metadata, "choice", "split_by", kind=str)
    part = "a fifth of the sequences"
    if split_by == "time":  # the models of 0.2.0 held out the end, and recorded no errors
        has_blocks = recorded(metadata, "choice", "gain_errors", kind=dict) is not None
        part = "a fifth, in blocks spread over time" if has_blocks else "the last fifth in time"
    rows = {"chosen": as_flags(chosen), "chosen on": f"{plural(held_out, 'held-out event')} ({part})"}
    gains = {name: x for name in _PARTS if (x := recorded(metadata, "choice", "gains", name)) is not None}
    if not gains:
        return rows
    has_influence = bool(terms.links) or chosen.get("factor_level") != 0
    kept = {*terms, "influence"} if has_influence else set(terms)
    rows["gains"] = "what each part adds to the log-likelihood of a held-out event, in nats"
    for label, is_kept in (("  kept", True), ("  left out", False)):
        if said := [
            f"{_PARTS[name]} {_gain_text(gain, recorded(metadata, 'choice', 'gain_errors', name))}"
            for name, gain in gains.items()
            if (name in kept) == is_kept
        ]:
            rows[label] = ", ".join(said)
    if not has_influence and recorded(metadata, "data", "entities") != 1:
        rows["verdict"] = "no sign that one entity influences another, so the model has no links"
        if not terms.risk_set:
            rows["verdict"] += ": an entity can only trigger itself"
    return rows
