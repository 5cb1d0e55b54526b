"""For MkDocs: the README is the site's first page, and the files that the manual links to are copied in."""

import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
BESIDE = ("LICENSE", "CITATION.cff", "CONTRIBUTING.md", "docker-compose.yml", "Dockerfile")


def on_files(files, config):
    files.append(File.generated(config, "index.md", abs_src_path=str(ROOT / "README.md")))
    for path in (*map(ROOT.joinpath, BESIDE), *ROOT.glob("examples/**/*.*")):
        files.append(File.generated(config, path.relative_to(ROOT).as_posix(), abs_src_path=str(path)))
    return files


def on_page_markdown(markdown, **others):
    """In the site, all of these lie in one folder."""
    return re.sub(r"\]\((?:\.\./|docs/)", "](", markdown)
