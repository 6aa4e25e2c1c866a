"""Writes the files beside it with the libraries that people use: `pip install deltalake obspy pm4py
xlsxwriter`.
"""

import shutil
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd
import pm4py
import pyarrow as pa
import xlsxwriter
from deltalake import DeltaTable, write_deltalake
from obspy import UTCDateTime
from obspy.core.event import Catalog, Event, Magnitude, Origin

HERE = Path(__file__).parent

first, second = (
    Origin(time=UTCDateTime(100), latitude=1, longitude=2),
    Origin(time=UTCDateTime(100.25), latitude=1, longitude=2),
)
quakes = [
    Event(origins=[first, second], preferred_origin_id=second.resource_id, magnitudes=[Magnitude(mag=3.5)]),
    Event(origins=[Origin(time=UTCDateTime(40), latitude=1, longitude=2)], event_type="quarry blast"),
    Event(origins=[Origin(time=UTCDateTime(70), latitude=1, longitude=2)], event_type="not existing"),
]
Catalog(quakes).write(str(HERE / "obspy.xml"), "QUAKEML")

log = {
    "case:concept:name": ["k1", "k1", "k2"],
    "concept:name": ["R&D", "R&D", "close"],
    "org:resource": ["Zoë", "Ann", "Ann"],
}
log |= {
    "lifecycle:transition": ["start", "complete", "complete"],
    "time:timestamp": [datetime.fromtimestamp(t, UTC) for t in (10, 20, 30)],
}
pm4py.write_xes(pd.DataFrame(log), str(HERE / "pm4py.xes"))

with xlsxwriter.Workbook(HERE / "xlsxwriter-1904.xlsx", {"date_1904": True}) as book:
    sheet = book.add_worksheet()
    for number, row in enumerate(
        [["sequence", "entity", "time"], ["s\r", "a\rb", 24107.5], ["s\xa0", "c", 24108]]
    ):
        sheet.write_row(number, 0, row)

shutil.rmtree(delta := HERE / "delta", ignore_errors=True)
for mode, sequence, time in (
    ("append", "a", 1.0),
    ("overwrite", "a", 2.0),
    ("append", "b c", 3.0),
    ("append", "d", 4.0),
):
    write_deltalake(
        delta,
        pa.table({"sequence": [sequence], "entity": ["x"], "time": [time]}),
        mode=mode,
        partition_by="sequence",
    )
DeltaTable(delta).create_checkpoint()
DeltaTable(delta).delete("time = 4.0")
