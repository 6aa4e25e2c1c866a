"""QuakeML: a catalogue with a row for each quake, from its preferred origin and magnitude."""

from collections.abc import Iterator

from ...errors import warn
from ...system.units import plural
from ..preprocess_options import NO_COLUMN
from ..reading.json_shapes import JsonRecords
from ..reading.rows import Reading, Rows
from ..reading.xml_records import Element, elements
from ..text.raw_files import RawFile
from .json_table import record_rows


def read(file: RawFile, reading: Reading, head: bytes) -> Iterator[Rows]:
    reading.assume(sequence_col=NO_COLUMN, entity_col=NO_COLUMN, time_col="time", mark_col="magnitude")
    return record_rows(_quakes(file, reading), reading, "a QuakeML catalogue")


def _quakes(file: RawFile, reading: Reading) -> JsonRecords:
    withdrawn = 0
    for event in elements(file, reading, "event"):
        if event.text_at("type") == "not existing":
            withdrawn += 1
            continue
        origin, magnitude = _preferred(event, "origin"), _preferred(event, "magnitude")
        record = {name: origin.text_at(name, "value") for name in ("time", "latitude", "longitude", "depth")}
        record |= {"magnitude": magnitude.text_at("mag", "value"), "type": event.text_at("type")}
        yield event.line, record | {"region": event.text_at("description", "text")}
    if withdrawn:
        warn(f"{reading.label}: left out {plural(withdrawn, 'event')} of the type `not existing`.")


def _preferred(event: Element, tag: str) -> Element:
    found, wanted = event.all(tag), event.text_at(f"preferred{tag.title()}ID")
    preferred = [one for one in found if one.attributes.get("publicID") == wanted]
    return (preferred or found or [Element(tag, {}, 0)])[0]
