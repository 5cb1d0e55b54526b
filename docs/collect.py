"""Collect the site's sources in build/manual: the README, the manual, and the files that they link to."""

import re
import shutil
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SOURCES = ROOT / "build/manual"
BESIDE = ("LICENSE", "CITATION.cff", "CONTRIBUTING.md", "docker-compose.yml", "Dockerfile")

if __name__ == "__main__":
    shutil.rmtree(SOURCES, ignore_errors=True)
    shutil.copytree(ROOT / "docs", SOURCES, ignore=shutil.ignore_patterns("*.py", "__pycache__"))
    shutil.copytree(
        ROOT / "examples", SOURCES / "examples", ignore=shutil.ignore_patterns("*.zarr", "__pycache__")
    )
    shutil.copy(ROOT / "README.md", SOURCES / "index.md")
    for name in BESIDE:
        shutil.copy(ROOT / name, SOURCES)
    # In the site, the repository's root and docs/ are one folder.
    for page in SOURCES.glob("*.md"):
        page.write_text(re.sub(r"\]\((?:\.\./|docs/)", "](", page.read_text("utf-8")), "utf-8")
