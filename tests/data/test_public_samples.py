import json

import pytest

from lazymhp.data.preprocess import PreprocessOptions, preprocess

COLUMN_FLAGS = {
    "spid.csv": {"sequence_col": "policy", "entity_col": "statenam", "time_col": "adopt_year"},
    "temporal-edges.txt": {"sequence_col": 2, "entity_col": 1, "time_col": 3},
}


@pytest.mark.filterwarnings("ignore::lazymhp.LazyMHPWarning")
@pytest.mark.parametrize(("drop_duplicates", "count"), [(False, "rows"), (True, "events")])
def test_every_sample_gives_its_counts_and_times(shared_data, tmp_path, drop_duplicates, count):
    folder = shared_data / "formats"
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        options = PreprocessOptions(drop_duplicates=drop_duplicates, **COLUMN_FLAGS.get(name, {}))
        summary = preprocess([folder / name], tmp_path / "events.parquet", options)
        keys = ["sequences", "entities", "first_time", "last_time"]
        assert [getattr(summary, key) for key in keys] == [expected[key] for key in keys], name
        assert summary.events == expected[count], name
        assert summary.duplicate_rows == expected["rows"] - expected["events"], name
