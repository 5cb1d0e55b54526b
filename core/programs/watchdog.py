"""A small process that ends the programs of the process that started it, once that has died.

It runs as a script, and so imports nothing of twinrun. Each line of its input is a folder with the id of the
process that works there; 0 before there is one, and null once the folder needs no more watching.
"""

import json
import os
import shutil
import signal
import sys
from contextlib import suppress


def end_group(leader: int) -> None:
    """Quick, but it misses processes that have made a group of their own."""
    if sys.platform != "win32":
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(leader, signal.SIGKILL)


def _is_in_session(process: int, leader: int) -> bool:
    with suppress(OSError):
        return process == leader or (sys.platform != "win32" and os.getsid(process) == leader)
    return False


def end_family(leader: int) -> None:
    """A process that leads a session, all in that session, and their descendants."""
    import psutil  # only now, so that a watchdog starts quickly and stays small

    family: set[psutil.Process] = set()
    known = -1
    while len(family) > known:  # each is frozen first, so that none can start another unseen
        known = len(family)
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                if process not in family and (
                    _is_in_session(process.pid, leader) or process.parent() in family
                ):
                    family.add(process)
                    process.suspend()
    for process in family:
        with suppress(psutil.Error):
            process.kill()
    end_group(leader)
    if sys.platform == "win32":  # where a folder cannot be removed until they are gone
        psutil.wait_procs(family, timeout=5)


def _watch() -> None:
    watched: dict[str, int] = {}
    for line in sys.stdin:
        folder, leader = json.loads(line)
        watched[folder] = leader
        if leader is None:
            del watched[folder]
    for leader in filter(None, watched.values()):
        end_family(leader)
    for folder in watched:
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _watch()
