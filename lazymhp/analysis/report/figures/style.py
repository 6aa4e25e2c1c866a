"""What the figures share."""

import html
import re
from typing import Any, TypeAlias

from ..wording import shown

Figure: TypeAlias = dict[str, Any]

BLUE, GREY, GRID = "#1f5fa8", "#8a97a5", "#e9edf1"
_FONTS = 'system-ui, "Segoe UI", Roboto, "Liberation Sans", Arial, sans-serif'
LAYOUT = {
    "font": {"family": _FONTS, "size": 12, "color": "#3d4a58"},
    "dragmode": False,
    "hoverlabel": {"bgcolor": "#fff"},
}


def as_text(name: str, longest: int) -> str:
    """Shorten and escape a name, since Plotly reads some HTML tags, and LaTeX between dollar signs."""
    return html.escape(re.sub(r"\s", " ", shown(name, longest)), quote=False).replace("$", "&#36;")
