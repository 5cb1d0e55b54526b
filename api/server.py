"""Run the service under uvicorn until it is told to stop."""

import logging
import signal
import socket
import sys
from importlib import import_module

import uvicorn

from ..core.errors import InputError
from ..service.service import Service
from ..service.settings import Settings
from .access import check_exposure
from .app import create_app

log = logging.getLogger("twinrun")

# Other commands import these when they first need them. Here that would hold up a request.
_LIBRARIES = ("scipy.linalg", "scipy.special", "xarray", "zarr")


def _listen(settings: Settings) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        listener = socket.create_server((settings.host, settings.port), family=family, backlog=2048)
    except OSError as error:
        raise InputError(f"cannot listen on {settings.host}:{settings.port}: {error.strerror}") from None
    # Connections inherit this. Without it, every answer on a kept connection waits 40 ms.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def serve(settings: Settings) -> None:
    check_exposure(settings)
    for name in _LIBRARIES:
        import_module(name)
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    # uvicorn raises the signal again once it has stopped, and the workers are closed only after that.
    signal.signal(signal.SIGTERM, lambda *details: sys.exit(0))
    with _listen(settings) as listener, Service(settings) as service:
        app = create_app(service, lambda: server.should_exit)
        server = uvicorn.Server(uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=3))
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        log.info("serving on http://%s:%d", host, listener.getsockname()[1])
        server.run([listener])
