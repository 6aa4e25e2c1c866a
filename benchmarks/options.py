"""The flags that the parts of the benchmark share."""

import argparse
from collections.abc import Collection

from .datasets import data_folder


def parser(description: str | None, *, data: bool = True, repeats: bool = True) -> argparse.ArgumentParser:
    flags = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    if data:
        flags.add_argument("--data", type=data_folder, metavar="FOLDER", help="the public data sets")
    if repeats:
        flags.add_argument(
            "--repeats", type=positive, default=3, metavar="N", help="rounds of each timing (3)"
        )
    return flags


def chosen_parts(flags: argparse.ArgumentParser, parts: Collection[str]) -> argparse.Namespace:
    """Parse the command line, whose `parts` are all of them unless some are named."""
    flags.add_argument("parts", nargs="*", default=list(parts), metavar="PART", help=", ".join(parts))
    options = flags.parse_args()
    if unknown := set(options.parts) - set(parts):
        flags.error(f"no such part: {', '.join(sorted(unknown))}. Choose from {', '.join(parts)}.")
    return options


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("give 1 or more")
    return int(text)
