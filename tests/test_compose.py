import logging
import re
import shlex
import shutil
import subprocess
import sys
import tomllib

import pytest
import twinrun
import yaml
from distributed.cli import dask_worker
from distributed.worker_memory import parse_memory_limit
from processes import BIN, ROOT, free_port, until
from specs import small

FILE = ROOT / "docker-compose.yml"


def test_the_file_passes_the_compose_schema():
    command = [BIN / "check-jsonschema", "--builtin-schema", "vendor.compose-spec", FILE]
    assert subprocess.run(command).returncode == 0


def test_only_the_api_is_published():
    services = yaml.safe_load(FILE.read_text())["services"]
    assert [name for name, service in services.items() if "ports" in service] == ["api"]


def test_dask_does_not_limit_a_worker_to_one_cores_share_of_the_memory():
    words = shlex.split(yaml.safe_load(FILE.read_text())["services"]["worker"]["command"])
    limit = dask_worker.main.make_context("worker", words[2:]).params["memory_limit"]
    assert parse_memory_limit(limit, 1, total_cores=12, logger=logging.getLogger()) is None


def test_the_image_has_the_extra_for_s3():
    installed = re.search(r"RUN pip install .*", (ROOT / "Dockerfile").read_text())[0].split()
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    assert {re.match(r"[\w-]+", each)[0] for each in extras["s3"]} <= set(installed)


@pytest.mark.skipif(not shutil.which("openssl"), reason="there is no openssl on PATH")
def test_the_manuals_command_shows_the_token_that_compose_reads(tmp_path):
    command = re.search(r"(?m)^\$ (.*openssl.*)", (ROOT / "docs/deployment.md").read_text("utf-8"))[1]
    assert "docker" not in command
    shown = subprocess.check_output(["sh", "-c", command], cwd=tmp_path, text=True)
    assert re.fullmatch(r"TWINRUN_TOKEN=\w{48}\n", shown)
    assert (tmp_path / ".env").read_text() == shown


@pytest.mark.slow
def test_the_three_commands_run_an_experiment_on_loopback(processes, tmp_path):
    ports = {port: str(free_port()) for port in ("8000", "8786", "8787", "8788")}
    text = FILE.read_text()
    for old, new in {"0.0.0.0": "127.0.0.1", "//scheduler": "//127.0.0.1"}.items():
        text = text.replace(old, new)
    for old, new in ports.items():
        text = text.replace(f":{old}", f":{new}").replace(f" {old} ", f" {new} ")
    services = yaml.safe_load(text.replace("-dir /data", f"-dir {tmp_path}/data"))["services"]
    for service in services.values():
        processes.start(*shlex.split(service["command"]), env={"TWINRUN_TOKEN": "secret"})
    for service in services.values():
        check = [sys.executable, *service["healthcheck"]["test"][2:]]
        until(lambda check=check: subprocess.run(check, capture_output=True).returncode == 0)
    with twinrun.Client(f"127.0.0.1:{ports['8000']}", token="secret") as client:
        assert client.statistics(client.wait(client.submit(small())))["points"][0]["done"] == 8
