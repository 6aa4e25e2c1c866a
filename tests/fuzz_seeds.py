"""Where the fuzzer starts from: small valid inputs, and words that it could hardly find by chance."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

SAMPLES = Path(__file__).parent / "formats"
_TABLE = b"seq,user,time\na,x,1\na,y,2\n"


def _zip():
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", _TABLE)
        archive.writestr("b/c.csv.gz", gzip.compress(_TABLE, mtime=0))
    return file.getvalue()


def _tar():
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w") as archive:
        member = tarfile.TarInfo("a.csv")
        member.size = len(_TABLE)
        archive.addfile(member, io.BytesIO(_TABLE))
    return file.getvalue()[: 3 * tarfile.BLOCKSIZE]


def _parquet(**columns):
    pq.write_table(pa.table(columns), file := io.BytesIO(), compression="none", store_schema=False)
    return file.getvalue()


_FILES = {
    "table": [
        b'# a title\nsequence\tentity\ttime\na\t"b\tc"\t1.5\n"a\tx\t2\nb\ty"\t3\n',
        b"\xef\xbb\xbfCascade_ID;User;Date;Time;\r\n1;Zo\xeb;13.01.2024;10:05;\r\n;;;;\r\n2;b;1.2.2024;9:00;",
        b'sequence,entity,time,start,end\n"a ""b""", x ,1,0,5\nb,,,0,4\n',
        b'seq,user,date,time,note\na,"x \\"y\\"",13/01/24,1:05 PM,\na,y,14/01/24,2:05 PM\n',
        b"seq;user;t\na;x;1.234\na;y;999\nseq;user;t\na;y;1.234.567\n",
        b"% edges\n1 2 10\n2  3 11\n3 1 2e1\n",
        "sep=|\nseq|node|t\n---+---+---\n1|é|1,5\n(1 row)\n".encode("utf-16"),
    ],
    "cascades": [
        b"a,1 b,2.5 c,3\nb,1e3 a,2e3\n",
        b"Title\n1 1.5,2 2,\r\n\r\n3 1,1 4,\r\n",
        b"n\ta:1 b:2\n",
        b"9 1 1 2 2\n8 1 3 2 4 3 5\n",
        b'7;"a",1,b,2\n8;a,1\n',
        b"1\t5\t0\t2\t5:0 5/7:10\n",
        b'"9 a 1,b 2"\n',
    ],
    "netinf": [
        b"0,a\n1,b,c\n2,d\n\n0,0,1,1.5\n2,3,0,4\n",
        b"5,x\r\n6,y\r\n\r\n7;5,1,6,2\r\n5,1;6,2;\r\n",
        b'0,"a"\n1,b\n\n0,1\n1,0\n4;\n',
        b"0,0,1,1\n1,0\n",
        b'0;"a";;\n1;b;;\n;;;\n"7;0";1,5;1;2\n',
    ],
    "memetracker": [
        b"P\thttp://a.com/x\nT\t2008-08-01 00:00:00\nQ\tone two\nQ\tthree\nL\thttp://b.com\n\n"
        b"P\thttps://u@b.org:80?q\nT\t2008-08-01 00:00:01\nQ\tthree\n\n",
        b'"P",http://a.com\nT,2008-08-01\nQ,"one, two"\n,\n',
        b"format:\n<ClSz>\t<Root>\n\n1\t2\tone\t7\n\t2\t2\tone\t8\n\t\t2008-08-01 00:00:00\t1\tM\thttp://a.com/x\n"
        b"1\t1\ttwo\t9\n\t\t2008-08-02 00:00:00\t1\tB\tb.org\n",
    ],
    "json": [
        b'[{"seq_idx": 0, "time_since_start": [0, 1.5], "type_event": [1, 0]},\n'
        b' {"time_since_start": [], "type_event": []}]',
        b'{"data": [{"seq": {"$oid": "a"}, "user": {"id": 7}, "time": 1}]}',
        b'{"seq": {"0": 1}, "user": {"0": "a"}, "time": {"0": 2}}',
        b'{"columns": ["seq", "user", "time"], "data": [[1, 2, 3]]}',
        b'{"time_since_start": [[0, 1]], "type_event": [[1, 0]]}',
        b'[[{"time_since_start": 1, "type_event": 2}]]',
        b'{"train": [[{"time_since_start": 1, "type_event": 2}]]}',
        b'// note\n{"seq": "a\\u00e9", "user": 7, "time": 1}\n{"seq": 1, "user": [], "time": "2"}\n',
    ],
}
SEEDS = {
    target: [bytes([choice]) + file for file in files for choice in (0, 3, 5, 12, 50)]
    for target, files in _FILES.items()
}
SEEDS["times"] = [
    b"\n1.5\n1e9\n1700000000123456789\n1,234.5",
    b"\n1.234,5\n12,5",
    b"\n2024-01-31T10:00:00.5+02:00\n2024-02-29\n31 Jan 2024 1:05 PM\nWed Oct 10 20:19:24 +0000 2018",
    b"\n13/01/2024 10:00\n1.2.24\nJan 5, 2024",
    b"%d/%m/%Y %I:%M %p %z\n31/01/2024 1:05 pm +0100",
    b"dd.mm.yyyy hh:mm\n31.01.2024 10:05",
    b"\n24-01-05\n01-31-24\n3. Okt 24 10.05 CET\nJanuary 2024\n2024-01-31 10:00 -0800 (PST)",
    b"duration\n1 days 25:00:01.5",
    b"year-first\n24/01/31 10:00",
    b"excel\n45000.5",
]
SEEDS["archives"] = [
    *(pack(_TABLE) for pack in (bz2.compress, lzma.compress)),
    pa.compress(_TABLE, "zstd", asbytes=True),
    _zip(),
    _tar(),
    _parquet(seq=[1, 1], user=["x", "y"], time=pa.array([1, 2], pa.timestamp("ms"))),
    _parquet(type_event=[[0, 1]], time_since_start=[[0.0, 1.5]]),
    (SAMPLES / "events-1.parquet").read_bytes(),
]
SEEDS["settings"] = [
    (SAMPLES / "run-1.toml").read_bytes(),
    b'inputs = "a"\nmodel = "m"\n[preprocess]\nstart = 2024-01-31\ntime-format = "%F"\nmemory-limit = "1G"\n'
    b'[train]\ndecay = [1, 2]\nmax-time = "30m"\n[gate]\ntolerance = 1\n[[export]]\noutput = "e.npy"',
    *(b"1.5e3 min", b"2 GiB", b"%d/%m/%Y %H:%M", b"yyyy-MM-dd'T'HH24:MI", b"utf-16", b"last"),
]

WORDS = [
    *b'sequence entity time start end date day user \\" "" sep=; %%MatrixMarket ``` // 1e308 nan'.split(),
    *b'"train" "data" "columns" "$date" "seq_idx" "type_event" "time_since_start"'.split(),
    *rb"null [[ ]] {} \ud800".split(),
    *b"2024-01-31 31/01/24 24-01-05 Jan 10:05:00 24:00 +01:00 PM PST .000 1.234 1,234 %Y %j %z %f".split(),
    *(b"\r\n", b"\n\n", b"\xef\xbb\xbf", b"\xff\xfe", b"\xc2\xa0", b"# ", b"year-first", b"duration"),
]

_CASES = Path(__file__).parent / "cases"
_TIMES = [
    b"seq,user,date,time\na,x,03/14/2021 12:00:00 AM,815\na,y,03/15/2021 12:00:00 AM,2140\n",
    b"seq,user,year,month,day,hour,minute,second,start,end\na,x,2020,1,2,3,4,5.5,0,9\na,y,2020,1,3,0,0,0,0,9\n",
    b"seq,user,time,count\na,x,210314,3\na,y,210315,0\n",
    (_CASES / "access.log").read_bytes(),
]
SEEDS["columns"] = [bytes([choice << 5]) + table for choice in range(8) for table in _TIMES]
SEEDS["xml"] = [b"\4" + (_CASES / name).read_bytes() for name in ("log.xes", "written/obspy.xml")]
SEEDS["json_rows"] = [b'\4[["a", "x", 1], ["a", 7, 2.5]]', b'\5["seq", "user", "time"]\n["a", "x", 1]\n']
SEEDS["folders"] = [
    b"1 2 1\n3\n\00.5 1 2\n4\n",
    b'{"add": {"path": "b.csv"}}\n{"metaData": {"configuration": {}}}\n\0'
    b'{"remove": {"path": "b.csv"}}\n{"add": {"path": "a.csv"}}',
]
