"""Hogwild Adam, built for any processor."""

include "adam.pxi"
