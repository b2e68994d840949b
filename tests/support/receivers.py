"""A mail server and a webhook on loopback, which keep what they are sent."""

import contextlib
import email
import email.policy
import json
import threading
from collections import defaultdict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller


class Mailbox:
    """Its `admit` gives the reply to a recipient, and `answer` that to a recipient's message, or None to accept."""

    def __init__(self, port, to="crew@example.org"):
        self.url = f"mailto://127.0.0.1:{port}?from=station@example.org&to={to}"
        self.messages, self._server = [], Controller(self, "127.0.0.1", port, server_hostname="localhost")
        self.inboxes, self.admit, self.answer = defaultdict(list), lambda _: None, lambda *_: None

    async def handle_RCPT(self, _server, _session, envelope, address, _options):
        if not (refusal := self.admit(address)):
            envelope.rcpt_tos.append(address)
        return refusal or "250 OK"

    async def handle_DATA(self, _server, _session, envelope):
        message = email.message_from_bytes(envelope.content, policy=email.policy.default)
        if refusal := self.answer(envelope.rcpt_tos[0], message):
            return refusal
        self.messages.append(message)
        for address in envelope.rcpt_tos:
            self.inboxes[address].append(message)
        return "250 OK"

    def __enter__(self):
        self._server.start()
        return self

    def __exit__(self, *_):
        self._server.stop()


@contextlib.contextmanager
def webhook():
    """Its `answer` gives the status for a body, and may take its time. `bodies` are those that it has accepted.

    A status of None hangs up. A body that is not JSON is given as {"upload": its bytes}.
    """

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            sent = self.rfile.read(int(self.headers["Content-Length"]))
            body = json.loads(sent) if "json" in self.headers.get("Content-Type", "") else {"upload": sent}
            if (status := server.answer(body)) == 200:
                server.bodies.append(body)
            if status is None:
                return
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
