"""What the readers refuse, so that a wrong or hostile file fails quickly. docs/inputs.md lists the same."""

LINE_BYTES = 64_000_000  # also of one JSON record
QUOTED_CELL_BYTES = 16_000_000
NAME_BYTES = 65_536
COLUMNS = 20_000
ENTITIES = 100_000_000
COUNT = 1_000_000  # events for one row ...
COUNTED_EVENTS = 1_000_000_000  # ... and for all
JSON_DEPTH = 100  # also of XML
EXPANSION = 500  # unpacked bytes for each packed one ...
EXPANSION_FREE_BYTES = 100_000_000  # ... once there are this many
ARCHIVE_LAYERS = 3
