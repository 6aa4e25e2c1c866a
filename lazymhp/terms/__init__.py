"""The optional terms of the model, a file for each. README.md here derives them."""

# The fields of `combination.Terms`, in order. They are repeated here so that `--help` need not import NumPy.
TERM_NAMES = ("clock", "sizes", "place", "marks", "once", "pairs", "age", "topics")
