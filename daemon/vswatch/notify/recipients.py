"""The recipients of one URL, each as a service of its own.

Apprise reports one failure for a whole URL, however many of its addresses or channels have taken the message.
"""

from hashlib import sha256
from urllib.parse import unquote

from apprise import Apprise, AppriseAsset, NotifyBase
from apprise.plugins import url_to_dict
from apprise.plugins.email import NotifyEmail

# Apprise waits 4 s. A server that has not answered may yet have taken the notice, and would get it twice.
ANSWER_TIMEOUT_S = 60


def services_of(url: str) -> dict[str, NotifyBase]:
    """In the order of the URL, and none if Apprise does not know it. Keys are digests, as a target may be secret."""
    settings = url_to_dict(url)  # type: ignore[no-untyped-call]
    whole = settings and _service(settings | {"retry": 0})
    if not whole:
        return {}
    settings = {"rto": ANSWER_TIMEOUT_S} | settings | {"retry": 0}
    if isinstance(whole, NotifyEmail):
        # One limit serves the whole dialogue. Apprise would send a copy to cc and bcc with the mail of each other.
        settings = {"cto": ANSWER_TIMEOUT_S} | settings | {"cc": None, "bcc": None}
        targets = [*(address for _, address in whole.targets), *whole.cc, *whole.bcc]
    else:
        listed = settings.get("targets")
        # One that calls once for all of its targets, or reads something else into them, is left whole.
        counts_calls = type(whole).__len__ is not NotifyBase.__len__
        calls = len(whole) if counts_calls else len(getattr(whole, "targets", ()))
        targets = listed if isinstance(listed, list) and len(listed) == calls else []
    targets = sorted(set(map(str, targets)), key=lambda target: (unquote(url).rfind(target), target))
    parts = {_digest(each): part for each in targets if (part := _service(settings | {"targets": [each]}))}
    return parts if targets and len(parts) == len(targets) else {"": _service(settings) or whole}


def _service(settings: dict[str, object]) -> NotifyBase | None:
    return Apprise.instantiate(dict(settings), AppriseAsset(app_id="vswatch", app_desc="vswatch"))


def _digest(target: str) -> str:
    return sha256(target.encode()).hexdigest()[:16]
