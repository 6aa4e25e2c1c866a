"""Compiled loops: arrays in, arrays out. No files, no printing, no policy."""
