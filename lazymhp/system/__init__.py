"""The machine and the person at it: cores, memory, signals, progress and units."""
