"""The ways from a sweep to better parameters (docs/solvers.md)."""
