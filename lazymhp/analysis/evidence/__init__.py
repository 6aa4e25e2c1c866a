"""Checks of a model's answers: what its links are worth, and which of them are real."""
