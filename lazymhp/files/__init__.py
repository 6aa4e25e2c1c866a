"""Safe reads and writes, Parquet, and the formats that lazymhp writes (docs/formats.md)."""
