"""Real servers, schedulers and workers on loopback, ended by id when a test is over."""

import os
import re
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import httpx
import psutil
import twinrun

BIN = Path(sys.executable).parent
ROOT = Path(__file__).parents[1]


def until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(0.05)
    return found


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def cli(*arguments, cwd=None, env=None):
    command = [BIN / "twinrun", *map(str, arguments)]
    env = os.environ | (env or {})
    return subprocess.run(command, capture_output=True, encoding="utf-8", cwd=cwd, env=env)


class Process:
    def __init__(self, command, log, env):
        self._log = log
        with log.open("w") as file:
            options = {"stdout": file, "stderr": file, "cwd": log.parent, "env": os.environ | env}
            self.handle = psutil.Popen([BIN / command[0], *map(str, command[1:])], **options)

    @property
    def log(self):
        return self._log.read_text("utf-8", "replace")

    def says(self, pattern):
        until(lambda: re.search(pattern, self.log) or self.handle.poll() is not None)
        assert re.search(pattern, self.log), self.log
        return re.search(pattern, self.log)

    def family(self):
        return [self.handle, *self.handle.children(recursive=True)] if self.handle.poll() is None else []

    def kill(self):
        for process in self.family():
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self.handle.wait()


class Processes:
    def __init__(self, folder):
        self.folder, self._started, self._clients = folder, [], []

    def __enter__(self):
        return self

    def __exit__(self, *details):
        for client in self._clients:
            client.close()
        for process in self._started:
            process.kill()

    def start(self, *command, env=None):
        self._started.append(Process(command, self.folder / f"{len(self._started)}.log", env or {}))
        return self._started[-1]

    def serve(self, *arguments, env=None, ready=True):
        """The result has `url`, `client`, `http` and `data` too."""
        data = self.folder / "data"
        server = self.start("twinrun", "serve", "--port", 0, "--data-dir", data, *arguments, env=env)
        token = (env or {}).get("TWINRUN_TOKEN")
        server.url, server.data = server.says(r"serving on (\S+)\n")[1], data
        server.client = twinrun.Client(server.url, token=token)
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        server.http = httpx.Client(base_url=server.url, headers=headers, timeout=120)
        self._clients += [server.client, server.http]
        until(lambda: server.http.get("/readyz" if ready else "/healthz").is_success)
        return server

    def scheduler(self, port=None):
        port = port or free_port()
        options = (
            "--host",
            "127.0.0.1",
            "--port",
            port,
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        )
        scheduler = self.start("dask", "scheduler", *options)
        scheduler.says("Scheduler at")
        scheduler.port, scheduler.address = port, f"tcp://127.0.0.1:{port}"
        return scheduler

    def worker(self, scheduler, *arguments, env=None):
        options = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        alone = ("--nthreads", 1, "--no-nanny")
        return self.start("dask", "worker", scheduler.address, *options, *alone, *arguments, env=env)
