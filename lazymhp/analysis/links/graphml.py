"""Links as GraphML, for Gephi and NetworkX."""

from xml.sax.saxutils import escape

import pyarrow as pa

from ...columns.arrays import find_names
from ...columns.names import respelled
from ...files.inputs import PathLike
from ...files.results import text_output

_HEAD = """<?xml version="1.0" encoding="UTF-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
  <key id="label" for="node" attr.name="label" attr.type="string"/>
"""
_EDGE_KEY = '  <key id="{0}" for="edge" attr.name="{0}" attr.type="{1}"/>\n'
_TAIL = "  </graph>\n</graphml>\n"
_NOT_IN_XML = r"[\x00-\x08\x0b\x0c\x0e-\x1f\x{fffe}\x{ffff}]"
# A parser turns white space in an attribute into spaces, unless it is written as a reference.
_REFERENCES = {'"': "&quot;", "\t": "&#9;", "\n": "&#10;", "\r": "&#13;"}


def write_graphml(links: pa.Table, path: PathLike) -> None:
    """A directed graph whose nodes have the entities' names as their ids and their labels."""
    sources, targets = (links[name].combine_chunks() for name in ("source", "target"))
    names = pa.concat_arrays([sources, targets]).unique()
    nodes = [escape(name, _REFERENCES) for name in respelled(names, _NOT_IN_XML, "\ufffd", "XML").to_pylist()]
    figures = links.drop_columns(["source", "target"])
    edges = zip(find_names(sources, names), find_names(targets, names), figures.to_pylist(), strict=True)
    keys = (
        _EDGE_KEY.format(field.name, "double" if pa.types.is_floating(field.type) else "string")
        for field in figures.schema
    )
    with text_output(path) as file:
        file.write(f'{_HEAD}{"".join(keys)}  <graph edgedefault="directed">\n'.encode())
        for node in nodes:
            file.write(f'    <node id="{node}"><data key="label">{node}</data></node>\n'.encode())
        for source, target, values in edges:
            ends = f'source="{nodes[source]}" target="{nodes[target]}"'
            data = "".join(
                f'<data key="{name}">{escape(str(value))}</data>'
                for name, value in values.items()
                if value is not None
            )
            file.write(f"    <edge {ends}>{data}</edge>\n".encode())
        file.write(_TAIL.encode())
