"""What the readers refuse, so that a wrong or hostile file fails quickly. docs/inputs.md lists the same."""

# Each trades the largest input that is accepted against the memory and time that a bad one can take.
LINE_BYTES = 64_000_000  # also of one JSON record or XML element
QUOTED_CELL_BYTES = 16_000_000
NAME_BYTES = 65_536
COLUMNS = 20_000
ENTITIES = 100_000_000
COUNT = 1_000_000  # events that one row may stand for
COUNTED_EVENTS = 1_000_000_000  # events that all rows with counts may stand for
JSON_DEPTH = 100  # also of XML
EXPANSION = 500  # unpacked bytes for each packed one
EXPANSION_FREE_BYTES = 100_000_000  # up to this unpacked size, any expansion is allowed
ARCHIVE_LAYERS = 3
