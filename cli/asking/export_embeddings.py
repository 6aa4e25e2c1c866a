import click

from lazymhp.system.units import plural

from ..common import claim_outputs, note, print_json
from ..flags import SIDES, choice_option, json_option, model_argument, output_option, quiet_option


@click.command("export-embeddings")
@model_argument
@output_option("FILE", "Where to write.  [default: standard output]", "-")
@click.option(
    "--format",
    type=click.Choice(["tsv", "csv", "parquet", "npy", "word2vec", "projector"]),
    help="The kind of file.  [default: by the ending .csv, .parquet, .npy, .vec or .w2v; else tsv]",
)
@choice_option("--side", SIDES, "What an entity drives, what it responds to, or both.")
@click.option("--normalize", is_flag=True, help="Scale each side of each vector to unit length.")
@json_option
@quiet_option
def command(
    model_path: str, output: str, format: str | None, side: str, normalize: bool, as_json: bool, quiet: bool
) -> None:
    """Write each entity's vectors: its susceptibility to each factor, then its influence on each.

    npy holds the numbers alone, in the order of the model's rows. word2vec puts _ for the spaces in a name.
    projector writes two files for TensorBoard's Embedding Projector: -o vectors.tsv also gives
    vectors.metadata.tsv. A name that ends in .gz is compressed.

    \b
    Example:
      lazymhp export-embeddings data.model.parquet -o embeddings.tsv
      lazymhp export-embeddings data.model.parquet --normalize --format word2vec -o entities.vec
    """
    from lazymhp import Model
    from lazymhp.analysis.embeddings.export import (
        BINARY_FORMATS,
        export_embeddings,
        export_format,
        export_paths,
    )
    from lazymhp.analysis.embeddings.vectors import side_names

    format = export_format(output, format)
    outputs = export_paths(output, format)
    with claim_outputs(outputs, [model_path], binary=format in BINARY_FORMATS):
        model = Model.load(model_path)
        export_embeddings(model, output, format=format, side=side, normalize=normalize)
    length = model.dim * len(side_names(side))
    if as_json:
        print_json(
            {"entities": model.n_entities, "length": length, "format": format, "files": outputs}, outputs
        )
    elif output != "-":
        size = f"{plural(model.n_entities, 'vector')} of {plural(length, 'number')}"
        order = ", in the order of the model's `entity` column" if format == "npy" else ""
        note(f"Wrote {size} to {' and '.join(outputs)}{order}.", quiet)
