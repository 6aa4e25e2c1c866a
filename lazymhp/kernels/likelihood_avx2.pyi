from .likelihood import add_cross_offspring as add_cross_offspring
from .likelihood import score_sequences as score_sequences
from .likelihood import split_column_sums as split_column_sums
