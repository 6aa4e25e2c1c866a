"""Each entity as a vector."""
