import shlex
import subprocess
import sys

import pytest
import twinrun
import yaml
from processes import BIN, ROOT, free_port, until
from specs import small

FILE = ROOT / "docker-compose.yml"


def test_the_file_passes_the_compose_schema():
    command = [BIN / "check-jsonschema", "--builtin-schema", "vendor.compose-spec", FILE]
    assert subprocess.run(command).returncode == 0


def test_only_the_api_is_published():
    services = yaml.safe_load(FILE.read_text())["services"]
    assert [name for name, service in services.items() if "ports" in service] == ["api"]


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
