"""Numbers and names as the report shows them."""

import math

LONGEST_NAME = 200


def figure(value: float, digits: int = 3) -> str:
    """A few significant digits, with a true minus sign, and an exponent only at the extremes."""
    text = f"{value:.{digits}g}"
    if 1e-4 <= abs(value) < 1e12:
        rounded = float(text)
        text = f"{rounded:,.{max(0, digits - 1 - math.floor(math.log10(abs(rounded))))}f}"
    return text.replace("-", "−")


def percent(share: float) -> str:
    """Never 100% unless it is."""
    if 0.995 <= share < 1 - 1e-12:
        return f"{min(100 * share, 99.9):.1f}%"
    return f"{100 * share:.0f}%" if share >= 0.0995 else f"{figure(100 * share, 2)}%"


def shown(name: str, longest: int = LONGEST_NAME) -> str:
    return name if len(name) <= longest else name[: longest - 1] + "…"
