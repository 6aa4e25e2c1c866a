"""What `train`, `tune` and `info` say of a model's delays and terms."""

from typing import Any

from lazymhp.system.units import describe_duration, listed, plural
from lazymhp.terms import TERM_NAMES

_SUBJECTS = ("influence", *TERM_NAMES)


def mean_delays(decays: list[float], unit: str | None, shares: list[float] | None) -> str:
    """With their shares, since a timescale may be idle."""
    delays = [describe_duration(1 / decay, unit) for decay in decays]
    if shares:
        delays = [f"{delay} ({share:.1%})" for delay, share in zip(delays, shares, strict=True)]
    return listed(delays)


def term_rows(facts: dict[str, Any], metadata: dict[str, Any]) -> dict[str, str]:
    """`facts` are those of `describe_terms`."""
    from lazymhp.model import recorded

    names = [f"pairs ({facts['pairs']:,})" if name == "pairs" else name for name in facts["terms"]]
    rows = {"terms": listed(names) or "none"} if names or "choice" in metadata else {}
    if (share := facts["triggered_share"]) is not None:
        rows["triggered"] = f"{share:.1%} of the training events"
    if (held_out := recorded(metadata, "choice", "held_out_events", kind=int)) is None:
        return rows
    chosen = recorded(metadata, "choice", "settings", kind=dict) or {}
    flags = (
        f"--{name.replace('_', '-')} {value:g}"
        for name, value in chosen.items()
        if isinstance(value, int | float)
    )
    split = recorded(metadata, "choice", "split_by", kind=str)
    rows["chosen"] = f"{' '.join(flags)}, on {plural(held_out, 'event')} held out by {split}"
    gains = {
        name: gain for name in _SUBJECTS if (gain := recorded(metadata, "choice", "gains", name)) is not None
    }
    is_linked = bool(facts["pairs"]) or chosen.get("factor_level") != 0
    kept = {*facts["terms"], *["influence"] * is_linked}
    for label, is_kept in (("kept", True), ("left out", False)):
        if said := [f"{name} {gain:+z.3f}" for name, gain in gains.items() if (name in kept) == is_kept]:
            rows[label] = f"{', '.join(said)} (nats gained on a held-out event)"
    if split == "time" and gains:
        rows["note"] = (
            "with a split by time, the clock and the influence are also judged on the training part"
        )
    if not is_linked and gains and recorded(metadata, "data", "entities") != 1:
        rows["verdict"] = "no sign that one entity influences another, so the model has no links"
    return rows
