"""The commands that make events or models."""
