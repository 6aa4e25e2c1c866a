"""Hogwild Adam, built for AVX-512."""

include "adam.pxi"
