"""A mail server and a webhook on loopback, which keep what they are sent."""

import contextlib
import email
import email.policy
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller


class Mailbox:
    def __init__(self, port):
        self.url = f"mailto://127.0.0.1:{port}?from=station@example.org&to=crew@example.org"
        self.messages, self._server = [], Controller(self, "127.0.0.1", port, server_hostname="localhost")

    async def handle_DATA(self, _server, _session, envelope):
        self.messages.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"

    def __enter__(self):
        self._server.start()
        return self

    def __exit__(self, *_):
        self._server.stop()


@contextlib.contextmanager
def webhook():
    """Its `answer` gives the status for a body, and may take its time. `bodies` are those that it has accepted."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            if (status := server.answer(body)) == 200:
                server.bodies.append(body)
            with contextlib.suppress(OSError):
                self.send_response(status)
                self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.bodies, server.answer = [], lambda _: 200
        server.url = f"json://127.0.0.1:{server.server_port}/hook/s3cret-token"
        (thread := threading.Thread(target=server.serve_forever, args=(0.05,))).start()
        try:
            yield server
        finally:
            server.shutdown()
            thread.join()
