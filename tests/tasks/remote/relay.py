"""An unreliable wire between two operators on 127.0.0.1, which keeps a copy of all that it sees."""

import json
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Event, Thread

import httpx


def kind_of(envelope):
    return (envelope.get("message") or {}).get("kind")


class Relay:
    """`lose(envelope)` drops a request or a reply. `cut_at(envelope)` drops it and all after it."""

    def __init__(self, target):
        self.seen, self.is_cut, self.repeats = [], Event(), 1
        self.lose = self.cut_at = lambda envelope: False
        self.forge = lambda body: body
        self._target = target
        self._http = httpx.Client(trust_env=False, timeout=60)
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), self._handler())
        self._server.handle_error = lambda *_: None  # a killed operator leaves a broken pipe
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()

    def mend(self):
        self.cut_at = lambda envelope: False
        self.is_cut.clear()

    def close(self):
        self._server.shutdown()
        self._server.server_close()
        self._http.close()

    def _passes(self, body):
        envelope = json.loads(body)
        self.seen.append(envelope)
        if self.cut_at(envelope):
            self.is_cut.set()
        return not self.is_cut.is_set() and not self.lose(envelope)

    def _handler(self):
        relay = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers["content-length"]))
                if not relay._passes(body):
                    return
                headers = {"authorization": self.headers["authorization"]}
                for _ in range(relay.repeats):
                    reply = relay._http.post(
                        relay._target + self.path, content=body, headers=headers
                    )
                if relay._passes(reply.content):
                    self.send_response(reply.status_code)
                    self.end_headers()
                    self.wfile.write(relay.forge(reply.content))

            def log_message(self, *_):
                pass

        return Handler
