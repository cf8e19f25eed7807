"""The side that listens: one route, on a thread of its own so that it answers while we compute."""

import logging
import os
import socket
import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Thread

import uvicorn
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from ieng.errors import InputError
from ieng.remote.access import Token, check_plain_http
from ieng.remote.conversation import Conversation
from ieng.remote.protocol import PATH, VERSION, Refusal, decode, size_limit, too_large
from ieng.remote.rules import other

logger = logging.getLogger(__name__)

File = str | os.PathLike[str]


class Server:
    """Checks its arguments at once, and listens only while it is `carrying`."""

    def __init__(
        self,
        host: str,
        port: int,
        token: Token,
        cert_file: File | None = None,
        key_file: File | None = None,
        allow_plain_http: bool = False,
    ) -> None:
        if not 0 <= port <= 65535:
            raise InputError(f"The port must be from 0 to 65535, not {port}.")
        if cert_file is not None:
            _check_certificate(cert_file, key_file)
        elif key_file is not None:
            raise InputError("--key-file needs its certificate. Give --cert-file too.")
        else:
            check_plain_http(host, allow_plain_http, "Give --cert-file and --key-file")
        self._host, self._port, self._token = host, port, token
        self._cert_file, self._key_file = cert_file, key_file

    @contextmanager
    def carrying(self, conversation: Conversation) -> Iterator[None]:
        config = uvicorn.Config(
            _application(conversation, self._token),
            ssl_certfile=self._cert_file,
            ssl_keyfile=self._key_file,
            loop="asyncio",
            http="h11",
            ws="none",
            lifespan="off",
            proxy_headers=False,
            server_header=False,
            access_log=False,
            log_config=None,
            log_level="critical",
            timeout_graceful_shutdown=1,
        )
        config.load()
        server = uvicorn.Server(config)
        with self._listen() as listener:
            host = f"[{self._host}]" if ":" in self._host else self._host
            url = f"{'https' if config.is_ssl else 'http'}://{host}:{listener.getsockname()[1]}"
            thread = Thread(target=server.run, args=([listener],), name="ieng-server", daemon=True)
            thread.start()
            logger.info("Listening at %s for the %s operator", url, other(conversation.party))
            try:
                yield
            finally:
                conversation.close()
                server.should_exit = True
                thread.join()

    def _listen(self) -> socket.socket:
        family = socket.AF_INET6 if ":" in self._host else socket.AF_INET
        try:
            listener = socket.create_server((self._host, self._port), family=family)
        except (OSError, TypeError) as error:
            raise InputError(
                f"Cannot listen on {self._host}, port {self._port}: {error}. Choose another port, "
                "or an address of this machine."
            ) from None
        # Otherwise each reply's body waits 40 ms for its headers to be acknowledged.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return listener


def _check_certificate(cert_file: File, key_file: File | None) -> None:
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(cert_file, key_file, password="")
    except OSError as error:
        raise InputError(
            f"{cert_file} and {key_file or 'the key in it'} cannot be used for TLS: "
            f"{error.strerror}. Give a PEM certificate and its own key, without a passphrase."
        ) from None


def _application(conversation: Conversation, token: Token) -> Starlette:
    limit = size_limit(conversation.basis)
    warned: set[int] = set()

    def answer(body: bytes) -> str:
        theirs = decode(body)
        conversation.merge(theirs)
        conversation.linger(theirs.count)
        return conversation.envelope(theirs.count).model_dump_json()

    async def endpoint(request: Request) -> Response:
        try:
            if not token.matches(request.headers.get("authorization", "")):
                raise Refusal(401, "The token is wrong or missing. Both set the same IENG_TOKEN.")
            if (request.method, request.url.path) != ("POST", PATH):
                raise Refusal(404, f"Messages are sent by POST to {PATH}.")
            reply = await run_in_threadpool(answer, await _read(request, limit))
            return Response(reply, media_type="application/json")
        except ClientDisconnect:
            return Response(status_code=400)
        except Refusal as refusal:
            # Once for each status, so that a stranger cannot flood the log.
            if refusal.status < 500 and refusal.status not in warned:
                warned.add(refusal.status)
                logger.warning("A request was refused. %s", refusal)
            headers = {"WWW-Authenticate": "Bearer"} if refusal.status == 401 else None
            body = {"protocol": VERSION, "error": str(refusal)}
            return JSONResponse(body, refusal.status, headers)

    return Starlette(routes=[Route("/{path:path}", endpoint, methods=["GET", "POST"])])


async def _read(request: Request, limit: int) -> bytes:
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large(limit)
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > limit:
            raise too_large(limit)
    return bytes(body)
