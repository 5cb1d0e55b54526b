import json
import subprocess

import pytest
import twinrun
from processes import BIN
from specs import figure3, small

THOUSAND = {"start": 1, "stop": 2, "num": 1000}
LAUGHS = "a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40))
BODIES = {
    "body_bytes": " " * (2**24 + 1),
    "depth": "[" * 100_000,
    "values": LAUGHS,
    "points": small(sweep={"filter.gain": THOUSAND, "model.forcing": THOUSAND}),
    "runs": small(ensemble__members=10**9),
    "dimension": small(model__dim=10**9),
    "steps": small(time__end=1e9),
    "store_bytes": small(ensemble__members=10**7, time__end=1e4),
    "block_bytes": small(model__dim=20_000, filter={"name": "extended_kalman_bucy"}),
}


@pytest.mark.parametrize("limit", BODIES)
def test_the_refusal_names_the_limit(server, limit):
    body = BODIES[limit] if isinstance(BODIES[limit], str) else json.dumps(BODIES[limit])
    answer = server.http.post("/v1/experiments", content=body, headers={"Content-Type": "application/yaml"})
    assert answer.status_code == (413 if limit == "body_bytes" else 422)
    assert f"TWINRUN_LIMITS__{limit.upper()}" in answer.json()["detail"]


def test_a_large_toml_body_is_refused_with_the_remedy(server):
    body, headers = "a = [" + "1," * 8_000_000 + "]", {"Content-Type": "application/toml"}
    answer = server.http.post("/v1/validate", content=body, headers=headers)
    assert answer.status_code == 413
    assert "send it as JSON, or raise TWINRUN_LIMITS__TOML_BYTES" in answer.json()["detail"]


def test_limits_come_from_the_environment(processes):
    env = {"TWINRUN_LIMITS__QUEUED": "1", "TWINRUN_LIMITS__DATASET_BYTES": "10"}
    server = processes.serve("--workers", 1, env=env)
    first = server.client.submit(figure3(time__end=1e6, time__save_every=1e4))
    with pytest.raises(twinrun.QueueFullError, match="queued limit of 1"):
        server.client.submit(small())
    server.client.cancel(first)
    server.client.submit(small())
    assert server.http.post("/v1/datasets", content=iter([b"time,x\n", b"1,2\n3,4\n"])).status_code == 413


@pytest.mark.slow
def test_schemathesis_finds_no_server_error_and_no_undocumented_answer(processes):
    server = processes.serve("--workers", 1, env={"TWINRUN_LIMITS__STEPS": "20000"})
    spec = small(sweep={"filter.gain": [1, 2]}, save=["estimate", "lyapunov_exponents"])
    id = server.client.wait(server.client.submit(spec))["id"]
    (processes.folder / "schemathesis.toml").write_text(f'[parameters]\n"path.id" = "{id}"\n')
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    command = [BIN / "schemathesis", "run", f"{server.url}/openapi.json", "--checks", checks, "--seed", "0"]
    options = ["--max-examples", "20", "--phases", "examples,fuzzing", "--suppress-health-check", "all"]
    for chosen in (["--exclude-method", "DELETE"], ["--include-method", "DELETE"]):
        run = subprocess.run(command + options + chosen, cwd=processes.folder, capture_output=True, text=True)
        assert run.returncode == 0, run.stdout[-5000:]
    assert "Traceback" not in server.log
