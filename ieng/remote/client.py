"""The side that calls: on a thread of its own, so that it is heard while we compute."""

import json
import logging
import os
import ssl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Thread

import httpx

from ieng.errors import InputError
from ieng.remote.access import Token, check_plain_http
from ieng.remote.conversation import Conversation
from ieng.remote.protocol import HEARTBEAT_S, PATH, Refusal, decode, size_limit, too_large
from ieng.remote.rules import other

logger = logging.getLogger(__name__)

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.02, 0.5  # between attempts, doubling
_LONGEST_CALL_S = 20.0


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
                body = _read(response, size_limit(conversation.basis))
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


def _read(response: httpx.Response, limit: int) -> bytes:
    body = bytearray()
    for chunk in response.iter_raw():  # raw, so that nothing is unpacked beyond the limit
        body += chunk
        if len(body) > limit:
            raise too_large(limit)
    return bytes(body)
