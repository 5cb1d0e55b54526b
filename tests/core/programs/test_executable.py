"""One call of a program: its command, its folder, its failures and its processes."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
import twinrun
from processes import ROOT, until
from programs import SCRIPT, START, calls, relaxing
from relaxing import relaxed
from twinrun.core import plugins
from twinrun.core.errors import FunctionError
from twinrun.core.interrupts import interruptible
from twinrun.core.models.calls import Call, make_call

pytestmark = pytest.mark.usefixtures("scratch")
posix = pytest.mark.skipif(os.name != "posix", reason="it needs signals, or a script that is executable")

# A child in the program's group, and one in a session of its own. Then the program hangs.
FAMILY = """
import subprocess, time
sleep = [sys.executable, '-IS', '-c', 'import time; time.sleep(200)']
children = [subprocess.Popen(sleep, start_new_session=own).pid for own in (False, True)]
print(os.getpid(), *children, file=open(diary + '.new', 'w'), flush=True)
os.replace(diary + '.new', diary + '.ids')
time.sleep(200)
"""


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    (folder := tmp_path / "scratch").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(folder))
    return folder


def call(model, end=2.5):
    parameters = tuple(model.get("parameters", {}).items())
    return make_call(Call(model["function"], 1.0, end, None, parameters, 1, 4, False), np.array(START))


def family_ids(folder):
    until((folder / "diary.ids").exists)
    return [*map(int, (folder / "diary.ids").read_text().split())]


def is_running(id):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(id).status() != psutil.STATUS_ZOMBIE
    return False


def assert_ended(ids):
    assert len(ids) == 3
    until(lambda: not any(map(is_running, ids)), 20)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("sys.exit(3)", "exited with the code 3"),
        pytest.param("os.kill(os.getpid(), 9)", "the signal 9 (SIGKILL)", marks=posix),
        ("os.remove(wanted)", "output.npy does not exist"),
        ("os.truncate(wanted, 0)", "output.npy is empty"),
        ("os.truncate(wanted, 136)", "bad output file"),
        ("open(wanted, 'wb').write(header.replace(b'(2,)', b'(3,)') + bytes(24))", "shape (3,)"),
        ("open(wanted, 'w').write('no restart')", "bad output file"),
    ],
)
def test_a_failure_is_tried_again_and_then_reported(tmp_path, scratch, fault, cause):
    noise = r"os.write(1, b'early\n' + b'x' * 10**6); os.write(2, b'\n\xff\x1b[2J\0 last words\n'); "
    with pytest.raises(FunctionError) as caught:
        call(relaxing(tmp_path, noise + fault, retries=1))
    message, (first, last) = str(caught.value), calls(tmp_path)
    assert cause in message and "particle 1 of member 4, from t = 1 to 2.5" in message
    assert message.endswith("?[2J? last words") and "early" not in message and len(message) < 3000
    assert [*scratch.iterdir()] == [last.folder] != [first.folder] and str(last.folder) in message
    assert np.load(last.folder / "input.npy").tolist() == START


def test_a_failure_that_passes_leaves_nothing(tmp_path, scratch):
    found = call(relaxing(tmp_path, "sys.exit(len(open(diary).readlines()) < 3)"))
    assert found.tolist() == [relaxed(x, 1, 2.5, 0.3) for x in START]
    assert len(calls(tmp_path)) == 3 and not [*scratch.iterdir()]


def test_a_timeout_ends_the_program_and_its_children(tmp_path):
    with pytest.raises(FunctionError, match="hung: it had not ended by its timeout of 3 s"):
        call(relaxing(tmp_path, FAMILY, timeout=3, retries=0))
    assert_ended(family_ids(tmp_path))


def test_cancelling_ends_the_program_and_its_children(tmp_path, scratch):
    def check():
        if (tmp_path / "diary.ids").exists():
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), interruptible(check):
        call(relaxing(tmp_path, FAMILY))
    assert_ended(family_ids(tmp_path))
    assert len(calls(tmp_path)) == 1 and not [*scratch.iterdir()]


@pytest.mark.slow
def test_the_death_of_the_caller_ends_the_program_and_its_children(tmp_path, scratch):
    code = "import sys; from pathlib import Path; from test_executable import *; "
    code += "call(relaxing(Path(sys.argv[1]), FAMILY))"
    paths = [str(ROOT / "tests"), str(Path(__file__).parent), *sys.path]
    env = os.environ | {"TMPDIR": str(scratch), "PYTHONPATH": os.pathsep.join(paths)}
    with subprocess.Popen([sys.executable, "-c", code, tmp_path], env=env) as caller:
        try:
            ids = family_ids(tmp_path)
        finally:
            caller.kill()
    assert_ended(ids)
    until(lambda: not [*scratch.iterdir()], 20)


def test_calls_go_side_by_side_while_a_stepper_is_busy(tmp_path):
    waiting = "import time\nwhile len(open(diary).readlines()) < 2: time.sleep(0.01)"
    model = relaxing(tmp_path, waiting, timeout=60, retries=0)
    with ThreadPoolExecutor(2) as pool, plugins.one_at_a_time:
        assert len([*pool.map(call, [model] * 2, timeout=90)]) == 2


@posix
def test_arguments_arrive_as_they_are_and_files_are_copied_in(tmp_path, monkeypatch):
    (home := tmp_path / "my {model}").mkdir()
    monkeypatch.chdir(home)
    Path("ocean").write_text(
        f'#!/bin/sh\ncp "$1" "$2"; shift 2; printf "%s\\n" "$@" $(cat in.nml f/g/h) >{tmp_path}/seen'
    )
    Path("ocean").chmod(0o700)
    Path("f/g").mkdir(parents=True)
    Path("f/g/h").write_text("forcing\n")
    Path("in.nml").write_text("namelist\n")
    np.save("start.npy", START)
    arguments = "--span={start}:{end}", "{particle:03d}", "{{nu}}={nu}", "$(touch x); * 'a b'", 7
    options = {"parameters": {"nu": 0.1 + 0.2}, "files": ["in.nml", "f"]}
    model = twinrun.program(["./ocean", "{input}", "{output}", *arguments], "start.npy", **options)
    monkeypatch.chdir(tmp_path)
    assert call(model, 4 / 3).tolist() == START
    expected = "--span=1:1.3333333333333333", "001", "{nu}=0.30000000000000004", arguments[3], "7"
    assert Path("seen").read_text().splitlines() == [*expected, "namelist", "forcing"]


def test_a_changed_file_makes_another_model(tmp_path):
    script, extra = tmp_path / "model.py", tmp_path / "extra"
    script.write_text(SCRIPT.read_text())
    extra.write_text("1")

    def made(**options):
        return relaxing(tmp_path, script=script, files=[extra], **options)

    models = [made()]
    assert made(timeout=5, retries=0) == models[0]
    script.write_text(SCRIPT.read_text() + "\n")
    with pytest.raises(FunctionError, match=r"model\.py has changed since"):
        call(models[0])
    models.append(made())
    extra.write_text("22")
    models += [made(), made(start=[1.0, 2.0])]
    assert len({model["function"] for model in models}) == 4


@pytest.mark.parametrize(
    ("command", "options", "message"),
    [
        ("python {input}", {}, "must be a list"),
        ([], {}, "must be a list"),
        (["./absent"], {}, "is no file"),
        (["start.npy"], {}, "write ./start.npy"),
        pytest.param(["./start.npy"], {}, "chmod", marks=posix),
        (["{input}"], {}, "cannot have a placeholder"),
        ([sys.executable, "--to={ouput}"], {}, "did you mean output"),
        ([sys.executable, "{input.__class__}"], {}, "unknown placeholder"),
        ([sys.executable, "{}"], {}, "unknown placeholder"),
        ([sys.executable, "{end:.2f}"], {}, "a format"),
        ([sys.executable, "{end"], {}, "without its partner"),
        ([sys.executable, None], {}, r"command\[1\] is None"),
        ([sys.executable], {"parameters": {"end": 1}}, "cannot be a name"),
        ([sys.executable], {"parameters": {"nu": "1; ls"}}, "finite number"),
        ([sys.executable], {"timeout": 0}, "positive number"),
        ([sys.executable], {"retries": -1}, "0 or more"),
        ([sys.executable], {"files": ["absent"]}, "cannot read"),
        ([sys.executable], {"files": ["start.npy"] * 2}, "already has"),
    ],
)
def test_a_bad_command_is_refused_at_once(tmp_path, monkeypatch, command, options, message):
    monkeypatch.chdir(tmp_path)
    np.save("start.npy", START)
    with pytest.raises(twinrun.InputError, match=message):
        twinrun.program(command, "start.npy", **options)


def test_a_parameter_or_a_file_that_the_program_will_not_get_is_warned_of(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("start.npy", START)
    Path("ocean.nml").touch()
    with pytest.warns(UserWarning, match="list it in files"):
        twinrun.program([sys.executable, "ocean.nml"], "start.npy")
    with pytest.warns(UserWarning, match="the command has no {nu}"):
        twinrun.program([sys.executable], "start.npy", parameters={"nu": 1})
