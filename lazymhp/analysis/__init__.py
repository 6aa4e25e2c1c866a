"""Questions that a fitted `Model` answers."""
