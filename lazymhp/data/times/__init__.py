"""From times as people write them to numbers."""
