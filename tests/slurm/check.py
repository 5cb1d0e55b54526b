"""Run examples/slurm.py on a private SLURM of one node, cancel a job on the way, and compare the results.

It does so for a sweep of a built-in model, and then runs the particles of the example program side by side.

It needs root, a C compiler, and Debian's packages slurmctld, slurmd, slurm-client and munge.
"""

import contextlib
import ipaddress
import json
import os
import runpy
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import twinrun
from c_model import built
from processes import ROOT, Processes, free_port, until
from specs import assert_same_bits, figure3, stored

CONFIGURATION = """
ClusterName=check
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket={folder}/munge
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
KillWait=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=4000
PartitionName=short Nodes={host} Default=YES State=UP
"""
SPEC = figure3(ensemble__members=1600, time__save_every=10)
PROGRAM = f"""
import runpy
spec = runpy.run_path({str(ROOT / "examples/program/tune.py")!r})["spec"]
del spec["search"]
spec["filter"] |= {{"inflation": 1.2, "localization_radius": 3}}
"""


def output(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout.split()


def start_slurm(processes, folder):
    host = socket.gethostname().partition(".")[0]
    if not ipaddress.ip_address(socket.gethostbyname(host)).is_loopback:
        sys.exit(f"SLURM would listen on the address of {host}, which is not loopback; change /etc/hosts")
    settings = CONFIGURATION.format(host=host, ports=[free_port(), free_port()], folder=folder)
    (folder / "slurm.conf").write_text(settings)
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    (folder / "key").write_bytes(os.urandom(128))
    (folder / "key").chmod(0o600)
    files = {"socket": "munge", "key-file": "key", "pid-file": "munge.pid", "seed-file": "seed"}
    processes.start(
        "/usr/sbin/munged", "-F", "-f", *(f"--{name}={folder / file}" for name, file in files.items())
    )
    until((folder / "munge").exists, 20)
    for daemon in ("slurmctld", "slurmd"):
        processes.start(f"/usr/sbin/{daemon}", "-D")
    until(lambda: output("sinfo", "-h", "-o", "%T") == ["idle"], 60)


def run_and_cancel_a_job(processes, name, store, is_under_way, *options):
    options += "--interface", "lo", "--cores", 1, "--jobs", 2
    recipe = processes.start("python", ROOT / "examples/slurm.py", name, store, *options)
    try:
        until(lambda: is_under_way() or recipe.handle.poll() is not None, 300)
        running = output("squeue", "-h", "-t", "running", "-o", "%i")
        assert running, recipe.log
        output("scancel", running[0])
        assert recipe.handle.wait(300) == 0, recipe.log
    finally:
        output("scancel", "--partition", "short")
        until(lambda: not output("squeue", "-h"), 60)
    return twinrun.open(store).dataset


def check_sweep(processes, folder):
    store = folder / "sweep.zarr"
    (folder / "spec.json").write_text(json.dumps(SPEC))
    found = run_and_cancel_a_job(
        processes, "spec.json", store, lambda: len(list(store.glob("status/c/0/*"))) > 2
    )
    assert_same_bits(found, stored(SPEC))


def check_program(processes, folder):
    store = folder / "program.zarr"
    built(folder)
    (folder / "spec.py").write_text(PROGRAM)
    found = run_and_cancel_a_job(
        processes, "spec.py", store, lambda: len(list(store.glob("checkpoints/**/*"))) > 5, "--keep"
    )
    with contextlib.chdir(folder):
        assert_same_bits(found, stored(runpy.run_path("spec.py")["spec"]))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name, Processes(folder := Path(name)) as processes:
        start_slurm(processes, folder)
        check_sweep(processes, folder)
        check_program(processes, folder)
        jobs = len(list(folder.glob("slurm-*.out")))
        print(f"{output('sinfo', '--version')[-1]}: {jobs} jobs, two cancelled, gave the bits of local runs.")
