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
from twinrun.service.jobs import ledger
from twinrun.worker.store import template

SAMPLES = Path(__file__).with_name("samples")
# Format 1's samples have numbers that docs/upgrading.md lists as corrected.
CORRECTED = {"lost", "decay_rate", "spread_ratio", "indistinguishable", "ci95"}


def holds(found, expected, corrected=()):
    """A later release may add keys and warnings."""
    if isinstance(expected, dict):
        return all(
            set(value) <= set(found[key]) if key == "warnings" else holds(found[key], value, corrected)
            for key, value in expected.items()
            if key not in corrected
        )
    if isinstance(expected, list):
        pairs = zip(found, expected, strict=True)
        return len(found) == len(expected) and all(holds(*pair, corrected) for pair in pairs)
    return found == (pytest.approx(expected, rel=1e-9) if isinstance(expected, float) else expected)


def digest(values):
    return hashlib.sha256(json.dumps(values.values.tolist()).encode()).hexdigest()


def test_the_present_formats_have_a_sample():
    assert list(SAMPLES.glob(f"ledger-{ledger.FORMAT_VERSION}-store-{template.FORMAT_VERSION}*.zip"))


@pytest.mark.parametrize("sample", sorted(SAMPLES.glob("*.zip")), ids=lambda path: path.stem)
def test_a_saved_data_folder_opens_whole_and_resumes(sample, processes):
    shutil.unpack_archive(sample, processes.folder)
    expected, server = (
        json.loads((processes.folder / "expected.json").read_text()),
        processes.serve("--workers", 1),
    )
    for status, statistics in expected["finished"]:
        assert holds(server.client.status(status), status)
        served, first = server.client.statistics(status), "store-1" in sample.name
        assert served == twinrun.open(server.data / f"stores/{status['id']}.zarr").statistics()
        assert holds(served, statistics, CORRECTED if first else ())
        for point in served["points"] if first else ():
            assert point["scope"] and all(
                each["settled"] <= each["converged"] for each in point.get("tolerances", ())
            )
            assert [point.get(key) for key in ("lost", "lost_share", "analysis_rmse")] == [None] * 3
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
