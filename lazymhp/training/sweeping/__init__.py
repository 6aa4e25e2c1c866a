"""One pass over the events in float32, on this machine's threads."""
