"""What Windows forbids, imitated here. `make test-windows` meets the rules themselves."""

import os
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest
import twinrun
from specs import small
from twinrun.client.local import claimed
from twinrun.core.compiler import backend, machine
from twinrun.core.compiler.sharing import helper_code
from twinrun.core.errors import ConflictError
from twinrun.core.spec.limits import DEFAULT
from twinrun.service.data.datasets import Datasets
from twinrun.worker import open_files
from twinrun.worker.store.files import Files

TABLE = b"time,x\n1,2\n2,3\n"
AS_ON_WINDOWS = r"""
import sys
from twinrun.client.cli import main
sys.stdout.reconfigure(encoding="cp1252", newline="\r\n")
main()
"""


@pytest.fixture
def open_files_stay(monkeypatch):
    """A file that this process has open can be neither renamed, replaced nor removed."""

    def guarded(action):
        def act(*paths, **options):
            held = {file.path for file in psutil.Process().open_files()}
            if held & {os.path.realpath(path) for path in paths}:
                raise PermissionError(13, "the file is being used")
            return action(*paths, **options)

        return act

    if os.name != "nt":
        monkeypatch.setattr(open_files, "_PATIENCE_SECONDS", 5)
        for name in ("replace", "rename", "unlink", "remove"):
            monkeypatch.setattr(os, name, guarded(getattr(os, name)))


@contextmanager
def briefly_open(path):
    closing = threading.Timer(0.1, Path(path).open("rb").close)  # noqa: SIM115
    closing.start()
    yield
    closing.join()


def upload(datasets):
    with datasets.draft() as file:
        file.write(TABLE)
        return datasets.keep(file)


def test_a_store_is_claimed_and_let_go(tmp_path, open_files_stay):
    location = str(tmp_path / "a.zarr")
    for _ in range(2):
        with claimed(location), pytest.raises(ConflictError, match="another twinrun"), claimed(location):
            pass


def test_a_file_is_uploaded_again_and_deleted_while_it_is_read(tmp_path, open_files_stay):
    datasets = Datasets(tmp_path, DEFAULT)
    first = upload(datasets)
    assert first["rows"] == 2
    with (tmp_path / first["id"]).open("rb"):
        assert upload(datasets) == first
    with briefly_open(tmp_path / first["id"]):
        datasets.delete(first["id"])
    assert not list(tmp_path.iterdir())


def test_a_store_waits_for_its_readers(tmp_path, open_files_stay):
    files = Files(str(tmp_path))
    files.write({"a": b"old", "b": b"old"})
    with briefly_open(tmp_path / "a"):
        files.write({"a": b"new"})
    with briefly_open(tmp_path / "b"):
        files.discard("b")
    assert (files.read("a"), files.names()) == (b"new", ["a"])


def test_waiting_threads_call_only_what_windows_has(monkeypatch):
    monkeypatch.setattr(machine, "IS_WINDOWS", True)
    code = backend.machine_code(helper_code(), machine.CPU, machine.FEATURES, 1)
    assert code.partition(b"\n")[0].split() == [b"Sleep", b"SwitchToThread", b"free", b"twinrun_board"]


def test_redirected_output_has_greek_names_and_no_second_return(tmp_path):
    twinrun.run(small(cases={"θ": {}, "λ": {}}), tmp_path / "a.zarr")
    command = [sys.executable, "-c", AS_ON_WINDOWS, "statistics", tmp_path / "a.zarr", "--csv"]
    text = subprocess.run(command, capture_output=True, check=True).stdout.decode()
    assert "λ" in text and text.count("\r") == text.count("\n")
