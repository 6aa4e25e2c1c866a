"""A model's mathematics, exactly and in float64: its rates, its likelihood and its adjacency."""
