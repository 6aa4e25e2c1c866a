"""Runs the examples of a page as a reader would: commands at a terminal, and Python at its prompt.

`python tests/transcripts.py [PAGE ...]` rewrites the output that the pages show with what is really printed.
Without a page, it rewrites all of them. Read the diff, since the text may quote an example's numbers.
"""

import doctest
import io
import os
import pty
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from contextlib import chdir, redirect_stdout, suppress
from pathlib import Path

BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
ROOT = Path(__file__).resolve().parents[1]
STATES = "formats/spid.csv"  # within the shared data; the README's examples read it
TOPICS = (
    "introduction",
    "tutorial",
    "model",
    "evaluation",
    "evidence",
    "intervals",
    "prediction",
    "python",
    "tick",
)
PAGES = ["README.md", *(f"docs/{topic}.md" for topic in TOPICS)]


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


def rewrite(page):
    """Run the page's examples in an empty folder, and put what each prints below it."""
    names, text = {}, page.read_text()

    def rerun(match):
        language, block = match.groups()
        if language == "sh":
            return match[0]
        lines = []
        for source, _ in steps(language, block):
            output = printed(language, source, names).expandtabs()
            if language == "console":
                lines.append(f"$ {source}{output}")
            else:
                lines.append(">>> " + source.rstrip().replace("\n", "\n... ") + "\n" + output)
        return f"```{language}\n{''.join(lines)}```"

    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        if "spid.csv" in text:
            shutil.copy(ROOT.parent / "shared/data" / STATES, folder)
        page.write_text(BLOCK.sub(rerun, text))


if __name__ == "__main__":
    os.environ["OMP_NUM_THREADS"] = "1"
    from lazymhp import LazyMHPWarning

    warnings.simplefilter("ignore", LazyMHPWarning)
    for name in sys.argv[1:] or [ROOT / page for page in PAGES]:
        rewrite(Path(name).resolve())
