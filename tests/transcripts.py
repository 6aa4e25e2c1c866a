"""Runs the examples of a page as a reader would: commands at a terminal, and Python at its prompt."""

import doctest
import io
import os
import pty
import re
import subprocess
import sys
import tempfile
from contextlib import redirect_stdout, suppress
from pathlib import Path

BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def steps(language, text):
    """Each input, and what the page shows for it."""
    if language == "pycon":
        return [(one.source, one.want) for one in doctest.DocTestParser().get_examples(text)]
    assert language == "console", f"a block of {language!r} would not be checked"
    return re.findall(r"^\$ ((?:.*\\\n)*.*\n)((?:(?!\$ ).*\n)*)", text, re.MULTILINE)


def printed(language, source, names):
    if language == "console":
        return _at_a_terminal(source)
    with redirect_stdout(io.StringIO()) as output:
        exec(compile(source, "the page", "single"), names)
    return output.getvalue()


def _at_a_terminal(line):
    """Standard output, and then standard error."""
    reader, writer = pty.openpty()
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    with tempfile.TemporaryFile() as errors, open(reader, "rb", buffering=0) as terminal:
        process = subprocess.Popen(
            ["bash", "-o", "pipefail", "-c", line], stdout=writer, stderr=errors, env=environment
        )
        os.close(writer)
        output = b""
        with suppress(OSError):  # how a terminal ends
            while part := terminal.read(1 << 16):
                output += part
        status = process.wait()
        errors.seek(0)
        text = (output + errors.read()).decode().replace("\r\n", "\n")
    assert status == 0, text
    return text
