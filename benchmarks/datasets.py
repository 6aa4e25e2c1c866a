"""The six public data sets. They are not part of the project: README.md here says where they are from.

A data folder holds NAME/train.tsv.gz and NAME/test.tsv.gz, with the columns sequence, entity and time.
"""

import argparse
import hashlib
from pathlib import Path

from lazymhp import Events, read_events

from .harness import CACHE, lazymhp, run

# The unit, and the window that both files of a set share.
WINDOWS = {
    "spid": ("years", 1691, 2017),
    "memetracker2008": ("hours", 338200, 342616),
    "memetracker2011": ("hours", 360816, 369600),
    "twitter": ("seconds", 1284967588, 1285967062),
    "mathoverflow": ("seconds", 1254202612, 1457261724),
    "collegemsg": ("seconds", 1082040961, 1098777142),
}
# Events with a known network, in a folder `networks` beside the data folder, and how to read them.
NETWORKS = {
    "kronecker": "kronecker.txt.gz --start 0 --end 10 --given-first",
    "alarms": "alarms.csv.gz --sequence-col device_id --entity-col alarm_id --time-col start_timestamp",
}
SKIPPED = "skipped: needs --data FOLDER"


def data_folder(text: str) -> Path:
    """The type of a --data flag."""
    folder = Path(text).expanduser().resolve()
    if not any(has_set(folder, name) for name in WINDOWS):
        raise argparse.ArgumentTypeError(f"{text} has no NAME/train.tsv.gz for any of {', '.join(WINDOWS)}")
    return folder


def has_set(folder: Path | None, name: str) -> bool:
    return folder is not None and (folder / name / "train.tsv.gz").exists()


def event_table(folder: Path, name: str, *sides: str) -> Path:
    """The event table of "train", "test" or both together, written on first use."""
    raw = [folder / name / f"{side}.tsv.gz" for side in sides]
    digest = hashlib.sha256(b"".join(file.read_bytes() for file in raw)).hexdigest()[:8]
    path = CACHE / f"{name}-{'-'.join(sides)}-{digest}.parquet"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        unit, start, end = WINDOWS[name]
        run(lazymhp("preprocess", *raw, "--time-unit", unit, "--start", start, "--end", end, "-o", path))
    return path


def known_network(folder: Path | None, name: str) -> tuple[Events, set[tuple[str, str]]] | None:
    file, *flags = NETWORKS[name].split()
    if folder is None or not (raw := folder.parent / "networks" / file).exists():
        return None
    CACHE.mkdir(parents=True, exist_ok=True)
    run(lazymhp("preprocess", raw, *flags, "-o", path := CACHE / f"{name}.parquet"))
    rows = map(str.split, raw.with_name(f"{name}.links.tsv").read_text().splitlines()[1:])
    return read_events(path), {(source, target) for source, target in rows}
