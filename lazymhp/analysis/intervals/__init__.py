"""Intervals for a model's summary figures: the figures, the resampling, and the bounds."""
