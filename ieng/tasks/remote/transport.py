"""The messages over HTTP: the side that listens, the side that calls, and their shared token."""

import hashlib
import hmac
import json
import logging
import os
import re
import socket
import ssl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from ipaddress import ip_address
from threading import Thread

import httpx
import uvicorn
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from ieng.errors import InputError
from ieng.tasks.remote.conversation import Conversation
from ieng.tasks.remote.protocol import (
    HEARTBEAT_S,
    PATH,
    VERSION,
    Refusal,
    decode,
    other,
    size_limit,
    too_large,
)

logger = logging.getLogger(__name__)

File = str | os.PathLike[str]

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.02, 0.5  # between attempts, doubling
_LONGEST_CALL_S = 20.0

_SHORTEST_TOKEN = 16  # a shorter one can be guessed


class Token:
    """Kept out of every message, and out of its own `repr`."""

    def __init__(self, secret: str | None = None) -> None:
        secret = (os.environ.get("IENG_TOKEN", "") if secret is None else secret).strip()
        if not re.fullmatch(rf"[ -~]{{{_SHORTEST_TOKEN},1000}}", secret):
            form = f"must have {_SHORTEST_TOKEN} to 1000 plain ASCII characters"
            raise InputError(
                f"IENG_TOKEN {form if secret else 'is not set'}. Both operators set it to the same "
                'secret, such as one from: python -c "import secrets; '
                'print(secrets.token_urlsafe())"'
            )
        self.header = f"Bearer {secret}"

    def matches(self, header: str) -> bool:
        # Digests are all of one length, so the time does not even tell the token's.
        ours, theirs = (hashlib.sha256(text.encode()).digest() for text in (self.header, header))
        return hmac.compare_digest(ours, theirs)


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


class _Unanswered(Exception):
    """A call failed in a way that may pass."""


class Client:
    """Checks its arguments at once, and calls only while it is `carrying`."""

    def __init__(
        self,
        url: str,
        token: Token,
        ca_file: str | os.PathLike[str] | None = None,
        allow_plain_http: bool = False,
    ) -> None:
        self._url, self._token = _parse(url), token
        if self._url.scheme == "http":
            if ca_file is not None:
                raise InputError("--ca-file is for TLS. Begin the URL with https://.")
            check_plain_http(self._url.host, allow_plain_http, "Use https://")
        try:
            self._trust = ssl.create_default_context(cafile=ca_file)
        except OSError as error:
            raise InputError(
                f"{ca_file} cannot be used for TLS: {error.strerror}. Give a PEM certificate."
            ) from None

    @contextmanager
    def carrying(self, conversation: Conversation) -> Iterator[None]:
        logger.info("Calling the %s operator at %s", other(conversation.party), self._url)
        thread = Thread(target=self._carry, args=(conversation,), name="ieng-client", daemon=True)
        thread.start()
        try:
            yield
        finally:
            conversation.close()
            thread.join(2 * HEARTBEAT_S)

    def _carry(self, conversation: Conversation) -> None:
        headers = {
            "Authorization": self._token.header,
            "Content-Type": "application/json",
            "Accept-Encoding": "identity",
        }
        patience_s = min(max(conversation.timeout_s / 3, 2 * HEARTBEAT_S), _LONGEST_CALL_S)
        # Neither a proxy from the environment nor a redirect may lead the token elsewhere.
        with httpx.Client(
            headers=headers,
            verify=self._trust,
            timeout=patience_s,
            trust_env=False,
            follow_redirects=False,
        ) as http:
            try:
                self._keep_calling(http, conversation)
            except InputError as error:
                conversation.fail(error)

    def _keep_calling(self, http: httpx.Client, conversation: Conversation) -> None:
        """Begins at the first message, which compares both copies and fills a shorter one."""
        count, pause_s = 0, _FIRST_PAUSE_S
        while not conversation.closed and not conversation.is_over:
            try:
                count = self._call(http, conversation, count)
            except _Unanswered as error:
                conversation.trouble = str(error)
                conversation.pause(pause_s)
                pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
            else:
                pause_s = _FIRST_PAUSE_S
                if not conversation.is_over:
                    conversation.linger(count)
        if conversation.is_over and conversation.is_our_turn:
            with suppress(_Unanswered):  # tells the server that its receipt has come
                self._call(http, conversation, count)

    def _call(self, http: httpx.Client, conversation: Conversation, count: int) -> int:
        """One request and its reply. Takes and returns how far the server is known to be."""
        url = self._url.copy_with(path=self._url.path.rstrip("/") + PATH)
        content = conversation.envelope(count).model_dump_json()
        try:
            with http.stream("POST", url, content=content) as response:
                if response.is_server_error or response.status_code in (408, 429):
                    raise _Unanswered(f"{self._url} answers with status {response.status_code}")
                body = _read_answer(response, size_limit(conversation.basis))
            if not response.is_success:
                raise InputError(self._explain(response.status_code, body))
            theirs = decode(body)
            conversation.merge(theirs)
        except httpx.HTTPError as error:
            self._require_trusted(error)
            raise _Unanswered(f"{self._url}: {str(error) or type(error).__name__}") from None
        except Refusal as refusal:
            trouble = f"A reply was refused. {refusal}"
            if refusal.status < 500 and trouble != conversation.trouble:
                logger.warning("%s", trouble)
            raise _Unanswered(trouble) from None
        return theirs.count

    def _explain(self, status: int, body: bytes) -> str:
        with suppress(ValueError, RecursionError):
            match json.loads(body):
                case {"protocol": _, "error": str(reason)}:
                    return f"{self._url} refused the request. {reason:.600}"
        return f"{self._url} answers with status {status}, and is no ieng server. Check the URL."

    def _require_trusted(self, error: BaseException | None) -> None:
        while error is not None:
            if isinstance(error, ssl.SSLCertVerificationError):
                raise InputError(
                    f"The certificate of {self._url} is not trusted: {error.verify_message}. Use "
                    "the host name that it was issued for, and give its issuer as --ca-file."
                ) from None
            error = error.__cause__ or error.__context__


def _parse(text: str) -> httpx.URL:
    with suppress(httpx.InvalidURL, UnicodeError):
        url = httpx.URL(text)
        url.raw_host.decode().encode("idna")  # as the resolver will
        is_bare = not (url.userinfo or url.query or url.fragment)
        if (
            url.scheme in ("http", "https")
            and url.host
            and is_bare
            and 0 <= (url.port or 0) < 2**16
        ):
            return url
    # The text is not repeated, in case it holds a password.
    raise InputError("The URL must be http://HOST:PORT or https://HOST:PORT.")


def _read_answer(response: httpx.Response, limit: int) -> bytes:
    body = bytearray()
    for chunk in response.iter_raw():  # raw, so that nothing is unpacked beyond the limit
        body += chunk
        if len(body) > limit:
            raise too_large(limit)
    return bytes(body)


def check_plain_http(host: str, allowed: bool, remedy: str) -> None:
    """Without TLS, only loopback will do, unless the user says otherwise."""
    if _is_loopback(host):
        return
    risk = "the token and every message could be read and changed on the way"
    if not allowed:
        raise InputError(
            f"'{host}' is not a loopback address, so without TLS {risk}. {remedy}, or pass "
            "--allow-plain-http inside a network that you trust."
        )
    logger.warning("There is no TLS, so %s.", risk)


def _is_loopback(host: str) -> bool:
    """No name but localhost is trusted, since what it resolves to can change."""
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.casefold() == "localhost"
