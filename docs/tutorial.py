"""Run the tutorial's commands, and rewrite its output and its pictures."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

PAGE = Path(__file__).with_suffix(".md")
BLOCK = re.compile(r"(?ms)^```(sh|python)\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?")
MOST_WARNINGS = 2


def shortened(output):
    lines = [line.rstrip() for line in output.splitlines()]
    warnings = [line for line in lines if line.startswith("At point")]
    return "".join(f"{line}\n" for line in lines if line not in warnings[MOST_WARNINGS:])


def outputs(folder):
    """For each block of commands: its match in the page, and what it prints."""
    shutil.copytree(PAGE.parents[1] / "examples", folder / "examples")
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for block in BLOCK.finditer(PAGE.read_text("utf-8")):
        command = ["bash", "-eu"] if block[1] == "sh" else [sys.executable]
        done = subprocess.run([*command, "-c", block[2]], cwd=folder, env=env, capture_output=True, text=True)
        assert done.returncode == 0, block[2] + done.stderr
        yield block, shortened(done.stdout)


if __name__ == "__main__":
    text = PAGE.read_text("utf-8")
    with tempfile.TemporaryDirectory() as name:
        for block, output in reversed(list(outputs(Path(name)))):
            if block[3] is not None:
                text = text[: block.start(3)] + output + text[block.end(3) :]
        for picture in Path(name).glob("*.png"):
            shutil.copy(picture, PAGE.parent / "figures")
        shutil.copy(Path(name, "examples/ring.csv"), PAGE.parents[1] / "examples")
    PAGE.write_text(text, "utf-8")
