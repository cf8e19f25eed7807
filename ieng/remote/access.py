"""The shared token, and when a connection needs TLS."""

import hashlib
import hmac
import logging
import os
import re
from ipaddress import ip_address

from ieng.errors import InputError

logger = logging.getLogger(__name__)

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
