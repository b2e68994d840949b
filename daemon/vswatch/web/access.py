"""Who may read and who may act: the two tokens, the allowed hosts, and requests from other sites."""

import base64
import hmac
from contextlib import suppress
from dataclasses import dataclass, field
from ipaddress import ip_address
from urllib.parse import urlsplit

from aiohttp import web

from vswatch.config.model import Secret
from vswatch.config.settings import Config
from vswatch.errors import InputError, VswatchError

NO_OPERATOR = "this vswatch only shows; to act, set operator_token in its configuration and reload it"


class RefusedError(VswatchError):
    """A request that is not answered, with the HTTP status that says so."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


@dataclass(frozen=True)
class Access:
    token: str | None = field(repr=False)
    operator_token: str | None = field(repr=False)
    hosts: tuple[str, ...]
    public_url: str | None

    @staticmethod
    def of(config: Config) -> "Access":
        token, operator_token = read_token(config), _read("operator_token", config.operator_token)
        if token is not None and token == operator_token:
            raise InputError(
                "operator_token: is the same as token, which must stay read-only; choose another"
            )
        hosts = config.allowed_hosts
        if hosts and config.public_url:
            hosts += (_host_of(config.public_url),)
        return Access(token, operator_token, hosts, config.public_url)

    def check(self, request: web.Request) -> None:
        """Raise RefusedError unless the request may be answered. Any POST is an action."""
        host = _host_of("//" + request.headers.get("Host", ""))
        if self.hosts and host not in self.hosts:
            raise RefusedError(403, f"the host {host[:80]!r} is not allowed; add it to allowed_hosts")
        scheme, offered = _credentials(request)
        if request.method == "POST":
            self._check_origin(request)
            # A browser adds a password that it has been given to other sites' requests too, and a bearer token to none.
            self._check_operator(offered if scheme == "bearer" else b"")
        elif self.token and not (_is(self.token, offered) or _is(self.operator_token, offered)):
            raise RefusedError(401, "give the token, as a bearer token or as the password of any user")

    def _check_operator(self, offered: bytes) -> None:
        """The status is not 401, at which a browser would ask again for the token that reads."""
        if self.operator_token is None:
            raise RefusedError(403, NO_OPERATOR)
        if not _is(self.operator_token, offered):
            raise RefusedError(
                403, "that is not the operator's token; give operator_token, as a bearer token"
            )

    def _check_origin(self, request: web.Request) -> None:
        """Browsers send Sec-Fetch-Site over TLS and loopback only, and Origin always. Programs send neither."""
        site, origin = request.headers.get("Sec-Fetch-Site"), request.headers.get("Origin")
        own_origin = origin is None or self._is_own(origin, request.host)
        if not (own_origin if site is None else site == "same-origin"):
            raise RefusedError(
                403,
                "this request comes from another site; use vswatch's own page, and behind a proxy set public_url",
            )

    def _is_own(self, origin: str, host: str) -> bool:
        """A proxy may pass Host on whole, without its port as nginx's $host is, or not at all."""
        with suppress(ValueError):
            scheme, name, port = sent_from = _origin_of(origin)
            if self.public_url and sent_from == _origin_of(self.public_url):
                return True
            asked = f"{scheme}://{host}"
            return bool(name) and name == _host_of(asked) and urlsplit(asked).port in (None, port)
        return False


def read_token(config: Config) -> str | None:
    return _read("token", config.token)


def _read(setting: str, secret: Secret | None) -> str | None:
    if secret is None:
        return None
    token = secret.reveal().strip()
    if not token or not token.isprintable():
        raise InputError(f"{setting}: is blank, or is not one line of text; write it alone on one line")
    return token


def _is(token: str | None, offered: bytes) -> bool:
    return token is not None and hmac.compare_digest(offered, token.encode())


def _credentials(request: web.Request) -> tuple[str, bytes]:
    """Programs send a bearer token. A browser asks for a user and a password, and the password is the token."""
    scheme, _, credentials = request.headers.get("Authorization", "").partition(" ")
    with suppress(ValueError):
        if scheme.lower() == "basic":
            return "basic", base64.b64decode(credentials).partition(b":")[2]
        if scheme.lower() == "bearer":
            return "bearer", credentials.strip().encode()
    return "", b""


def _origin_of(url: str) -> tuple[str, str, int]:
    parts = urlsplit(url)
    return parts.scheme, _host_of(url), parts.port or (443 if parts.scheme == "https" else 80)


def _host_of(address: str) -> str:
    """As `allowed_hosts` holds it: in lower case, with no port, brackets or final dot."""
    host = ""
    with suppress(ValueError):
        host = (urlsplit(address).hostname or "").removesuffix(".")
        host = str(ip_address(host))
    return host
