"""`preprocess` beside DuckDB alone, on cascade lines, and as the rows grow.

python -m benchmarks.preprocess            # 10 million rows
python -m benchmarks.preprocess memory     # 100 million rows within 1 GB; needs 10 GB of disk
"""

import argparse
import sys
import tempfile
from pathlib import Path

import duckdb

from .harness import CACHE, GB, Run, Table, in_turn, lazymhp, median, note, ratio, released_lazymhp, run

ROWS = 10_000_000
MANY_ROWS = 100_000_000

# Each row is drawn from hashes of its number, so the rows are in no order. Names have weight 1 / (rank + 10).
_EVENTS = """
    CREATE MACRO uniform(key, salt) AS (hash(hash(key) // 7 + salt) % 1000000007 + 0.5) / 1000000007;
    CREATE MACRO skewed(key, salt, n) AS floor(10 * pow(n / 10 + 1, uniform(key, salt)) - 10)::INTEGER;
    CREATE VIEW events AS SELECT
        's' || h::BIGINT * 7919 % {sequences} AS sequence,
        'e' || x::BIGINT * 7919 % {entities} AS entity,
        (1e6 * uniform(h, 3) - 3000 * ln(uniform(i, 4)))::DECIMAL(18, 6) AS time
    FROM (SELECT i, skewed(i, 1, {sequences}) AS h, skewed(i, 2, {entities}) AS x FROM range({rows}) t(i))
"""
_DATE = "make_timestamp((1.6e15 + 1e7 * events.time)::BIGINT)"
_LAYOUTS = {
    "tsv": ("FROM events", "DELIMITER '\t', HEADER"),
    "iso": (f"SELECT sequence, entity, strftime({_DATE}, '%Y-%m-%d %H:%M:%S') AS time FROM events", "HEADER"),
    "parts": (
        f"SELECT sequence, entity, strftime({_DATE}, '%Y-%m-%d') AS date, strftime({_DATE}, '%H:%M:%S') AS "
        "time FROM events",
        "HEADER",
    ),
    "txt": (
        "SELECT string_agg(entity || ',' || time, ' ' ORDER BY time) FROM events GROUP BY sequence",
        "DELIMITER '\t', HEADER false",
    ),
}
_DUCKDB_ALONE = """
import sys, duckdb
duckdb.sql("SET enable_progress_bar = false")
columns = {"sequence": "VARCHAR", "entity": "VARCHAR", "time": "DOUBLE"}
rows = duckdb.read_csv(sys.argv[1], sep="\\t", header=True, columns=columns)
rows.order("sequence, time").to_parquet(sys.argv[2])
"""


def raw_file(rows: int, layout: str = "tsv") -> Path:
    """A shuffled table, or the same events as cascade lines."""
    path = CACHE / f"raw-{rows}.{layout}"
    if not path.exists():
        note(f"generating {path}")
        CACHE.mkdir(parents=True, exist_ok=True)
        query, options = _LAYOUTS[layout]
        draft = path.with_suffix(".draft")
        if rows > ROWS:
            _repeat(raw_file(ROWS), rows // ROWS, draft)
            return draft.rename(path)
        with duckdb.connect() as connection:
            connection.execute("SET enable_progress_bar = false")
            connection.execute(
                _EVENTS.format(rows=rows, sequences=rows // 20, entities=min(rows // 10, 10**6))
            )
            connection.execute(f"COPY ({query}) TO ? (FORMAT csv, {options})", [str(draft)])
        draft.rename(path)
    return path


def _repeat(source: Path, copies: int, target: Path) -> None:
    """Copies of a table with sequences of their own, interleaved. Far quicker than drawing as many rows."""
    with open(source, "rb") as rows, open(target, "wb") as repeated:
        repeated.write(rows.readline()[:-1])
        while block := rows.read(1 << 16) + rows.readline():
            for copy in range(copies):
                repeated.write((b"\n" + block[:-1]).replace(b"\ns", b"\ns%d-" % copy))


def preprocess(folder: str, rows: int, layout: str = "tsv", *flags: str) -> Run:
    done = run(
        lazymhp("preprocess", raw_file(rows, layout), "-o", f"{folder}/ours.parquet", "--json", *flags)
    )
    assert done.json()["events"] == rows
    return done


def speed(folder: str, repeats: int) -> None:
    theirs = [sys.executable, "-c", _DUCKDB_ALONE, raw_file(ROWS), f"{folder}/theirs.parquet"]
    release = released_lazymhp("0.1.0")
    preprocess(folder, ROWS)  # so that the first contender does not pay for cold caches
    times = in_turn(
        {
            "table": lambda: preprocess(folder, ROWS).seconds,
            "release": lambda: (
                run([release, "preprocess", raw_file(ROWS), "-o", f"{folder}/old.parquet"]).seconds
            ),
            "duckdb": lambda: run(theirs).seconds,
            "cascades": lambda: preprocess(folder, ROWS, "txt").seconds,
            "iso": lambda: preprocess(folder, ROWS, "iso").seconds,
            "parts": lambda: preprocess(folder, ROWS, "parts").seconds,
            "tenth": lambda: preprocess(folder, ROWS // 10).seconds,
        },
        repeats,
    )
    table = Table("Preprocessing")
    table.add("a shuffled TSV of 10 million rows", median(times["table"]), unit="s")
    table.add("DuckDB alone: read, sort, write Parquet", median(times["duckdb"]), unit="s")
    table.add("preprocess ÷ DuckDB alone", ratio(times["table"], times["duckdb"]), at_most=1.5)
    table.add("preprocess ÷ the first release's", ratio(times["table"], times["release"]), at_most=1.1)
    table.add("a date and a clock ÷ one ISO column", ratio(times["parts"], times["iso"]), at_most=1.5)
    table.add("cascade lines ÷ the table", ratio(times["cascades"], times["table"]), at_most=3)
    table.add("10 million rows ÷ 1 million", ratio(times["table"], times["tenth"]), at_most=13)
    table.finish()


def memory(folder: str, _: int) -> None:
    tenth, whole = (preprocess(folder, rows, "tsv", "--memory-limit", "1G") for rows in (ROWS, MANY_ROWS))
    table = Table("Preprocessing with --memory-limit 1G")
    table.add("100 million rows", whole.seconds, unit="s")
    table.add("peak memory", whole.peak_bytes / GB, unit="GB", at_most=1.5)
    table.add("100 million rows ÷ 10 million", whole.seconds / tenth.seconds, at_most=13)
    table.add("the same in CPU time", whole.cpu_seconds / tenth.cpu_seconds)
    table.finish()


def main() -> None:
    parts = {"speed": speed, "memory": memory}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", nargs="?", choices=parts, default="speed")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        parts[arguments.part](folder, arguments.repeats)


if __name__ == "__main__":
    main()
