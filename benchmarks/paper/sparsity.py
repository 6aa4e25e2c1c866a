"""The share of the entities that act in a sequence: the work that the lazy method is left with."""

import argparse

import numpy as np

import lazymhp

from ..datasets import SKIPPED, WINDOWS, event_table, has_set
from ..harness import markdown, publish


def row(name: str, events: lazymhp.Events) -> list[str]:
    sequence = events.for_each_event(np.arange(events.n_sequences))
    pairs = np.unique(sequence * events.n_entities + events.entity)
    shares = np.bincount(pairs // events.n_entities, minlength=events.n_sequences) / events.n_entities
    counts = (f"{count:,}" for count in (events.n_entities, events.n_sequences, events.n_events))
    return [name, *counts, *(f"{100 * summary(shares):.3g}%" for summary in (np.mean, np.median, np.max))]


def main(options: argparse.Namespace) -> None:
    names = [name for name in WINDOWS if has_set(options.data, name)]
    rows = [row(name, lazymhp.read_events(event_table(options.data, name, "train"))) for name in names]
    header = ["training set", "entities", "sequences", "events", "mean share", "median", "largest"]
    publish("Sparsity", markdown(header, rows) if rows else SKIPPED)
