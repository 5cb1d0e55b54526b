"""Run the commands of the three ways in, and rewrite the specs, the output and the pictures that they show.

    python docs/ways_in.py [PAGE...]

A `text` block after commands holds what they print. If its last line is `...`, it keeps its length.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

DOCS = Path(__file__).resolve().parent
EXAMPLES = DOCS.parent / "examples"
PAGES = sorted(DOCS.glob("start-*.md"))
COMMANDS = re.compile(
    r"(?ms)^```(?P<language>sh|python)\n(?P<code>.*?)^```\n(?:\n```text\n(?P<shown>.*?)^```\n)?"
)
SPEC = re.compile(r"(?ms)(?P<opening>\(\.\./examples/(?P<file>[\w-]+\.yaml)\):\n\n```yaml\n).*?^```")
CUT = "...\n"


def with_specs(text):
    """The page, with a copy of each example's file in the block that follows the link to it."""
    return SPEC.sub(
        lambda block: f"{block['opening']}{(EXAMPLES / block['file']).read_text('utf-8')}```", text
    )


def cut_like(shown, output):
    lines = [f"{line.rstrip()}\n" for line in output.splitlines()]
    if shown.endswith(CUT):
        lines[shown.count("\n") - 1 :] = [CUT]
    return "".join(lines)


def outputs(text, folder):
    """Run a page's commands in the folder. Give each block that shows output, with its real output."""
    shutil.copytree(EXAMPLES, folder / "examples")
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for block in COMMANDS.finditer(text):
        command = ["bash", "-eu"] if block["language"] == "sh" else [sys.executable]
        done = subprocess.run(
            [*command, "-c", block["code"]], cwd=folder, env=env, capture_output=True, text=True
        )
        assert done.returncode == 0, block["code"] + done.stderr
        if block["shown"] is not None:
            yield block, cut_like(block["shown"], done.stdout)


def rewrite(page):
    text = with_specs(page.read_text("utf-8"))
    with tempfile.TemporaryDirectory() as name:
        for block, output in reversed(list(outputs(text, Path(name)))):
            text = text[: block.start("shown")] + output + text[block.end("shown") :]
        for picture in Path(name).glob("*.png"):
            shutil.copy(picture, DOCS / "figures")
    page.write_text(text, "utf-8")


if __name__ == "__main__":
    for page in map(Path, sys.argv[1:] or PAGES):
        rewrite(page)
