"""Data folders as each released format wrote them. Never rewrite a sample; add one for a new format."""

import hashlib
import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
import twinrun
from processes import cli
from twinrun.service import ledger
from twinrun.worker import store

SAMPLES = Path(__file__).with_name("samples")


def holds(found, expected):
    """A later release may add keys and warnings."""
    if isinstance(expected, dict):
        return all(
            set(value) <= set(found[key]) if key == "warnings" else holds(found[key], value)
            for key, value in expected.items()
        )
    if isinstance(expected, list):
        return len(found) == len(expected) and all(map(holds, found, expected))
    return found == (pytest.approx(expected, rel=1e-9) if isinstance(expected, float) else expected)


def digest(values):
    return hashlib.sha256(json.dumps(values.values.tolist()).encode()).hexdigest()


def test_the_present_formats_have_a_sample():
    assert list(SAMPLES.glob(f"ledger-{ledger.FORMAT_VERSION}-store-{store.FORMAT_VERSION}*.zip"))


@pytest.mark.parametrize("sample", sorted(SAMPLES.glob("*.zip")), ids=lambda path: path.stem)
def test_a_saved_data_folder_opens_whole_and_resumes(sample, processes):
    shutil.unpack_archive(sample, processes.folder)
    expected, server = (
        json.loads((processes.folder / "expected.json").read_text()),
        processes.serve("--workers", 1),
    )
    for status, statistics in expected["finished"]:
        assert holds(server.client.status(status), status)
        assert holds(server.client.statistics(status), statistics)
        assert holds(twinrun.open(server.data / f"stores/{status['id']}.zarr").statistics(), statistics)
        assert server.client.validate(server.client.spec(status))["runs"] == status["runs_total"]
    assert server.client.statistics(server.client.wait(expected["unfinished"]))["complete"]
    for id, digests in expected.get("digests", {}).items():
        dataset = twinrun.open(server.data / f"stores/{id}.zarr").dataset
        assert {name: digest(values) for name, values in dataset.variables.items()} == digests
    for id, likelihood in expected.get("likelihoods", {}).items():
        again = server.client.wait(server.client.submit(server.client.spec(id)))  # from the uploaded dataset
        assert holds(server.client.statistics(again)["points"][0]["log_likelihood"]["mean"], likelihood)


def test_a_later_format_is_refused_and_left_alone(tmp_path):
    with closing(sqlite3.connect(tmp_path / "ledger.sqlite")) as database:
        database.execute("PRAGMA user_version = 99")
    before = (tmp_path / "ledger.sqlite").read_bytes()
    assert "from a later twinrun" in cli("serve", "--port", 0, "--data-dir", tmp_path).stderr
    assert (tmp_path / "ledger.sqlite").read_bytes() == before
