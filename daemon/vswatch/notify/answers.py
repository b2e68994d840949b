"""What a server's answer says about trying again. Apprise returns only true or false, so its calls are overheard."""

import smtplib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import requests

from vswatch.notify.destinations import Undelivered

# Bad request, and too large, too long, of the wrong type or unprocessable.
_HTTP_REFUSALS = (400, 413, 414, 415, 422)
_HTTP_SERVER_ERROR, _SMTP_TOO_LARGE = 500, 552
_CALLS = (
    (requests.Session, "request"),
    *((smtplib.SMTP, name) for name in ("connect", "starttls", "login", "sendmail")),
)


@contextmanager
def overheard() -> Iterator[list[Undelivered]]:
    """The failures of HTTP and SMTP calls, in order. It changes their classes, so it is for the sender's process."""
    failures: list[Undelivered] = []

    def overhearing(method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            try:
                answer = method(*arguments, **options)
            except OSError as error:
                failures.append(_of_error(error))
                raise
            if isinstance(answer, requests.Response) and not answer.ok:
                failures.append(_of_response(answer))
            return answer

        return call

    with ExitStack() as originals:
        for owner, name in _CALLS:
            originals.callback(setattr, owner, name, getattr(owner, name))
            setattr(owner, name, overhearing(getattr(owner, name)))
        yield failures


def _of_response(response: requests.Response) -> Undelivered:
    cause = f"it answered {response.status_code} {response.reason or ''}"
    if response.status_code in _HTTP_REFUSALS:
        return Undelivered(cause, "notice")
    return Undelivered(cause, "unknown" if response.status_code == _HTTP_SERVER_ERROR else "destination")


def _of_error(error: OSError) -> Undelivered:
    if isinstance(error, smtplib.SMTPRecipientsRefused):
        code, words = next(iter(error.recipients.values()))
        return Undelivered(_reply(code, words), "recipient" if code >= 500 else "destination")
    if isinstance(error, smtplib.SMTPResponseException):
        code = error.smtp_code
        of_notice = code == _SMTP_TOO_LARGE or (code >= 500 and isinstance(error, smtplib.SMTPDataError))
        return Undelivered(_reply(code, error.smtp_error), "notice" if of_notice else "destination")
    root: BaseException = error
    while root.__context__:
        root = root.__context__
    if isinstance(root, TimeoutError):
        return Undelivered("it did not answer in time", "destination")
    # A server may hang up on a body that is too large.
    if isinstance(root, ConnectionResetError | BrokenPipeError | smtplib.SMTPServerDisconnected):
        return Undelivered("it hung up without an answer", "unknown")
    return Undelivered(f"it cannot be reached ({getattr(root, 'strerror', None) or root})", "destination")


def _reply(code: int, words: bytes | str) -> str:
    return f"it answered {code} {words.decode(errors='replace') if isinstance(words, bytes) else words}"
