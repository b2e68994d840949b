"""The optional token."""

import base64
import hmac

from vswatch.config.settings import Config
from vswatch.errors import InputError


def read_token(config: Config) -> str | None:
    if config.token is None:
        return None
    token = config.token.reveal().strip()
    if not token or not token.isprintable():
        raise InputError("token: is blank, or is not one line of text; write it alone on one line")
    return token


def admits(token: str | None, authorization: str) -> bool:
    return token is None or hmac.compare_digest(_offered(authorization), token.encode())


def _offered(authorization: str) -> bytes:
    """Programs send a bearer token. A browser asks for a user and a password, and the password is the token."""
    scheme, _, credentials = authorization.partition(" ")
    try:
        if scheme.lower() == "basic":
            return base64.b64decode(credentials).partition(b":")[2]
        return credentials.strip().encode() if scheme.lower() == "bearer" else b""
    except ValueError:
        return b""
