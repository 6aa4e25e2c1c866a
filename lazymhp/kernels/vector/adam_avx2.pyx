"""Hogwild Adam, built for AVX2."""

include "adam.pxi"
