"""XES process logs: a table whose columns are the attributes of each event and of its trace."""

from collections.abc import Iterator

from ...errors import warn
from ...spelling import flag
from ..reading.json_shapes import JsonRecords
from ..reading.rows import Reading, Rows
from ..reading.xml_records import Element, elements
from ..text.raw_files import RawFile
from .json_table import record_rows

_CASE, _ACTIVITY, _STAGE = "case:concept:name", "concept:name", "lifecycle:transition"


def read(file: RawFile, reading: Reading, head: bytes) -> Iterator[Rows]:
    is_usual = reading.options.entity_col is None
    reading.assume(sequence_col=_CASE, entity_col=_ACTIVITY, time_col="time:timestamp")
    stages: set[str] = set()
    yield from record_rows(_events(file, reading, stages), reading, "an XES log")
    if is_usual and len(stages) > 1:
        warn(
            f"{reading.label}: an activity's start and its completion count as two events of one entity. "
            f"To tell them apart, add {flag('entity_col', f'{_ACTIVITY}+{_STAGE}')}."
        )


def _events(file: RawFile, reading: Reading, stages: set[str]) -> JsonRecords:
    for position, trace in enumerate(elements(file, reading, "trace"), 1):
        case = {f"case:{key}": value for key, value in _attributes(trace).items()}
        if not case.get(_CASE):
            case[_CASE], reading.is_nameless = f"{reading.name}:{position}", True
        for event in trace.all("event"):
            own = _attributes(event)
            if len(stages) < 2 and _STAGE in own:
                stages.add(own[_STAGE].lower())
            yield event.line, case | own


def _attributes(element: Element) -> dict[str, str]:
    found = (child.attributes for child in element.children)
    return {one["key"]: one["value"] for one in found if "key" in one and "value" in one}
