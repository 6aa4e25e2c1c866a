import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from builders import random_model
from lazymhp_cli.main import run

from lazymhp import LazyMHPWarning, export_embeddings
from lazymhp.analysis.embeddings import export

NAMES = ["New York", "New_York", "New\tYork", 'a"b,c', "東京", "", "007", "a\nb"]


@pytest.fixture(params=[np.float32, np.float64])
def model(request):
    return random_model(0, len(NAMES), dim=3, dtype=request.param, entity_names=pa.array(NAMES))


def joined(model):
    return np.hstack([model.susceptibility, model.influence])


@pytest.mark.parametrize("ending", ["tsv", "csv", "tsv.gz", "parquet"])
def test_tables_keep_every_digit(model, tmp_path, ending):
    path = tmp_path / f"e.{ending}"
    export_embeddings(model, path)
    options = {"sep": "," if ending == "csv" else "\t", "keep_default_na": False}
    read = pd.read_csv(path, dtype=str, **options) if "sv" in ending else pd.read_parquet(path)
    assert list(read) == [
        "entity",
        *(f"{side}_{f}" for side in ("susceptibility", "influence") for f in range(3)),
    ]
    assert list(read["entity"]) == NAMES
    np.testing.assert_array_equal(read.iloc[:, 1:].to_numpy(model.influence.dtype), joined(model))


def test_many_batches_keep_names_and_rows_together(tmp_path, monkeypatch):
    monkeypatch.setattr(export, "_VALUES_IN_BATCH", 1 << 19)
    model = random_model(0, 1300, dim=500)
    export_embeddings(model, tmp_path / "e.parquet")
    read = pd.read_parquet(tmp_path / "e.parquet").set_index("entity")
    assert list(read.index) == model.entities
    np.testing.assert_array_equal(read, joined(model))


def test_each_side_is_normalized_alone(model, tmp_path):
    model.influence[2] = 0
    model.susceptibility[3] *= 1e-30
    export_embeddings(model, tmp_path / "e.npy", normalize=True)
    lengths = np.linalg.norm(np.load(tmp_path / "e.npy").reshape(-1, 2, 3), axis=2)
    np.testing.assert_allclose(lengths, [[1, row != 2] for row in range(len(NAMES))], rtol=1e-6)
    export_embeddings(model, tmp_path / "e.npy", side="influence")
    np.testing.assert_array_equal(np.load(tmp_path / "e.npy"), model.influence)


def test_gensim_reads_word2vec(model, tmp_path):
    gensim = pytest.importorskip("gensim.models")
    with pytest.warns(LazyMHPWarning, match="4 names"):
        export_embeddings(model, tmp_path / "e.vec")
    read = gensim.KeyedVectors.load_word2vec_format(tmp_path / "e.vec")
    assert read.index_to_key == ["New_York#2", "New_York", "New_York#3", 'a"b,c', "東京", "_", "007", "a_b"]
    np.testing.assert_allclose(read.vectors, joined(model), rtol=1e-6)


def test_projector_writes_a_label_for_each_vector(model, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    model.save("m.parquet")
    assert run(["export-embeddings", "m.parquet", "--format", "projector"]) == 2
    assert "-o vectors.tsv" in capsys.readouterr().err
    assert run(["export-embeddings", "m.parquet", "--format", "projector", "-o", "v.tsv"]) == 0
    np.testing.assert_allclose(np.loadtxt("v.tsv", delimiter="\t"), joined(model), rtol=1e-6)
    labels = (tmp_path / "v.metadata.tsv").read_text().splitlines()
    assert labels == ["New York", "New_York", "New_York#2", 'a"b,c', "東京", "_", "007", "a_b"]


def test_a_model_can_be_piped_in(cli, tmp_path):
    random_model(0).save(tmp_path / "m.parquet")
    done = cli("export-embeddings", "-", stdin=(tmp_path / "m.parquet").read_bytes())
    assert [line.split("\t")[0] for line in done.stdout.splitlines()] == ["entity", *random_model(0).entities]
    assert done.stderr == ""
