"""The notebooks under examples/ run in a real kernel, and show what they should."""

import os

import nbclient
import nbformat
import pytest
from processes import ROOT

SHOWN = {
    "own-model": ["The best of 2 by analysis rmse is point 1, ensemble Kalman", "x * (rho - z) - y"],
    "own-data": ["a log-likelihood of -641.586", "1111.2", "136.8"],
    "own-filter": ["The best of 6 by analysis rmse"],
}


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    client = nbclient.NotebookClient(notebook, timeout=280, resources={"metadata": {"path": path.parent}})
    client.execute(env=os.environ | {"IPYTHONDIR": str(tmp_path)})
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    shown = [output["data"] for output in outputs if "data" in output]
    text = " ".join(each.get("text/html", each["text/plain"]) for each in shown)
    assert not [words for words in ("<progress", *SHOWN[path.stem]) if words not in text], text
    assert any("image/png" in each for each in shown)
    assert not [output["text"] for output in outputs if output.get("name") == "stderr"]
