"""Writes docs/commands.md from the commands' own help: `python docs/generate_commands.py`."""

from pathlib import Path

import click
from lazymhp_cli.main import COMMANDS, lazymhp

PAGE = Path(__file__).with_name("commands.md")
INTRODUCTION = """\
# Commands

<!-- Written by docs/generate_commands.py. Change a command's help, then run that. -->

- EVENTS is an event table, any Parquet file with the columns `sequence`, `entity` and `time`, or a raw file
  that `preprocess` reads without options.
- `-` is standard input or output. Results go to standard output; progress, warnings and errors to standard
  error. With `-o -`, `--json` goes to standard error too.
- An output file is replaced only by a whole new one, and no command overwrites its input, except
  `train --init M -o M`.
- Where the time unit is known, a duration can be typed as `90m` or `2d`.

| exit status | meaning |
|---|---|
| 0 | done |
| 1 | bad data, or an operation that failed |
| 2 | wrong usage |
| 3 | `--fail-under`, or the gate of `run`, was not met |
| 75 | another run is writing the same output |
| 130, 141, 143 | SIGINT, a closed pipe, SIGTERM |

| environment variable | effect |
|---|---|
| `OMP_NUM_THREADS` | the default of `--threads`; without it, the CPU affinity and the cgroup quota decide |
| `TMPDIR` | where piped input and the spills of a large sort are kept |
| `LAZYMHP_VECTOR_PATH` | `baseline`, `avx2` or `avx512`, in place of the widest that the processor has |
| `LAZYMHP_BOUNDS_CHECKS=1` | when building: check the indices of the kernels' typed arrays (not pointers) |
"""


def page() -> str:
    root = click.Context(lazymhp, info_name="lazymhp", terminal_width=100, **lazymhp.context_settings)
    sections = [INTRODUCTION]
    for name in COMMANDS:
        command = lazymhp.get_command(root, name)
        assert command is not None
        text = command.get_help(click.Context(command, info_name=name, parent=root))
        sections.append(f"## {name}\n\n```\n{text}\n```\n")
    return "\n".join(sections)


if __name__ == "__main__":
    PAGE.write_text(page())
