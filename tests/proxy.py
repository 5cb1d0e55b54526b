"""A reverse proxy on loopback, which can answer some requests itself."""

import http.client
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

_OF_ONE_HOP = {"connection", "transfer-encoding", "content-length", "expect"}


class _Handler(BaseHTTPRequestHandler):
    def _forward(self, body):
        proxy = self.server
        dropped = _OF_ONE_HOP | {"host", *proxy.dropped}
        headers = {name: value for name, value in self.headers.items() if name.lower() not in dropped}
        path = self.path.removeprefix(proxy.prefix) if proxy.strips else self.path
        connection = http.client.HTTPConnection(proxy.target)
        connection.request(self.command, path, body or None, headers | proxy.added)
        with connection.getresponse() as answer:
            return answer.status, dict(answer.headers), answer.read()

    def _answer(self):
        proxy = self.server
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if not self.path.startswith(proxy.prefix):
            proxy.strays.append(self.path)
            return self.send_error(404)
        answer = proxy.fault(self.command, self.path)
        if answer == "hang up":
            return None
        status, headers, content = (answer[0], {}, answer[1]) if answer else self._forward(body)
        self.send_response_only(status)
        headers = {name.lower(): value for name, value in headers.items()}
        for name in headers.keys() - _OF_ONE_HOP:
            self.send_header(name, headers[name])
        self.send_header("Content-Length", headers.get("content-length", len(content)))
        self.send_header("Connection", "close")
        self.end_headers()
        return self.wfile.write(b"" if self.command == "HEAD" else content)

    do_GET = do_HEAD = do_POST = do_PUT = do_DELETE = _answer
    protocol_version = "HTTP/1.1"

    def handle(self):
        self.handle_one_request()

    def log_message(self, *details):
        pass


class Proxy(ThreadingHTTPServer):
    """It replaces Host, as nginx does by default.

    `fault` takes a method and a path, and gives None, a status and a body, or "hang up".
    """

    request_queue_size = 128

    def __init__(self, target, prefix="", strips=True, added=None, dropped=()):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.target = target.removeprefix("http://")
        self.prefix, self.strips = prefix, strips
        self.added, self.dropped = added or {}, dropped
        self.url = f"http://127.0.0.1:{self.server_port}{prefix}"
        self.strays = []
        self.fault = lambda method, path: None

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()
        return self

    def __exit__(self, *details):
        self.shutdown()
        self.server_close()

    def fail_once_each(self, part, answer):
        """The first request of each method for each path that has this part. The result is those so far."""
        failed = set()

        def fault(method, path):
            if part in path and (method, path) not in failed:
                failed.add((method, path))
                return answer
            return None

        self.fault = fault
        return failed
