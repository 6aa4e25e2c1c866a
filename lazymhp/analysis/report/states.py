"""The map of the US states, as a grid of tiles."""

import re
from typing import Any

import numpy as np
import pyarrow as pa

from ...model import Model
from ...scoring.adjacency.operator import Adjacency
from .matrix import rounded
from .wording import shown

_GRID = """
AK -- -- -- -- -- -- -- -- -- ME
-- -- -- -- -- WI -- -- -- VT NH
WA ID MT ND MN IL MI -- NY MA --
OR NV WY SD IA IN OH PA NJ CT RI
CA UT CO NE MO KY WV VA MD DE --
-- AZ NM KS AR TN NC SC DC -- --
-- -- -- OK LA MS AL GA -- -- --
HI -- -- TX -- -- -- -- FL -- PR
"""
_NAMES = """
AL Alabama, AK Alaska, AZ Arizona, AR Arkansas, CA California, CO Colorado, CT Connecticut, DE Delaware,
DC District of Columbia, DC Washington DC, FL Florida, GA Georgia, HI Hawaii, ID Idaho, IL Illinois,
IN Indiana, IA Iowa, KS Kansas, KY Kentucky, LA Louisiana, ME Maine, MD Maryland, MA Massachusetts,
MI Michigan, MN Minnesota, MS Mississippi, MO Missouri, MT Montana, NE Nebraska, NV Nevada,
NH New Hampshire, NJ New Jersey, NM New Mexico, NY New York, NC North Carolina, ND North Dakota, OH Ohio,
OK Oklahoma, OR Oregon, PA Pennsylvania, PR Puerto Rico, RI Rhode Island, SC South Carolina,
SD South Dakota, TN Tennessee, TX Texas, UT Utah, VT Vermont, VA Virginia, WA Washington,
WV West Virginia, WI Wisconsin, WY Wyoming
"""
# The map is drawn only on good evidence, since many countries' codes are those of states too.
_LEAST_STATES = 10
_LEAST_SHARE = 0.8  # of the entities must be states
_MOST_ENTITIES = 65  # the 52 tiles ÷ that share


def _key(name: str) -> str:
    return re.sub(r"^us-|[\W_]", "", name.lower())


_CODES = {_key(name): pair.split()[0] for pair in _NAMES.split(",") for name in pair.split(None, 1)}


def state_map(model: Model, labels: pa.Array) -> dict[str, Any] | None:
    """The data of map.js, or None unless the entities, by name or by label, are US states."""
    if model.n_entities > _MOST_ENTITIES:
        return None
    row_of: dict[str, int] = {}
    for row, names in enumerate(zip(model.entities, labels.to_pylist(), strict=True)):
        if code := _CODES.get(_key(names[0])) or _CODES.get(_key(names[1])):
            row_of.setdefault(code, row)
    if len(row_of) < max(_LEAST_STATES, _LEAST_SHARE * model.n_entities):
        return None
    rows, codes = np.array(list(row_of.values())), list(row_of)
    weights = Adjacency(model).block(rows, rows)
    return {
        "tiles": [
            {"code": code, "row": y, "column": x, "state": codes.index(code) if code in row_of else None}
            for y, line in enumerate(_GRID.strip().splitlines(), 1)
            for x, code in enumerate(line.split(), 1)
            if code in row_of or code not in ("--", "DC", "PR")
        ],
        "names": [shown(labels[row].as_py(), 40) for row in rows],
        "order": sorted(range(len(rows)), key=lambda state: labels[rows[state]].as_py()),
        "weights": rounded(weights),
        "first": int(weights.sum(axis=0).argmax()),
    }
