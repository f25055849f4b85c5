"""Runs the code in the README and the manual. As a script, it rewrites their printed output."""

import io
import os
import re
import shlex
import subprocess
import sys
from contextlib import redirect_stdout
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

_BLOCK = re.compile(
    r"^```python\n(?P<code>.*?)^```\n(?:\n```text\n(?P<printed>.*?)^```$)?"
    r"|^```console\n\$ python (?P<arguments>[^\n]*)\n(?P<shown>.*?)^```$",
    re.DOTALL | re.MULTILINE,
)


def outputs(text):
    """For each block: the span of the output shown, or None, and what the code prints."""
    namespace = {}
    for block in _BLOCK.finditer(text):
        if block["code"]:
            with redirect_stdout(io.StringIO()) as stream:
                exec(block["code"], namespace)
            yield None if block["printed"] is None else block.span("printed"), stream.getvalue()
        else:
            command = [sys.executable, "-X", "utf8", *shlex.split(block["arguments"])]
            environment = os.environ | {"MPLBACKEND": "Agg"}
            printed = subprocess.check_output(command, cwd=ROOT, env=environment, encoding="utf-8")
            yield block.span("shown"), printed


if __name__ == "__main__":
    os.environ["MPLBACKEND"] = "Agg"
    for page in PAGES:
        text = page.read_text(encoding="utf-8")
        for span, printed in reversed(list(outputs(text))):
            if span:
                text = text[: span[0]] + printed + text[span[1] :]
        page.write_text(text, encoding="utf-8")
