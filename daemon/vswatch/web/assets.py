"""The page's files, and the charting library that the plotly package ships."""

import gzip
import hashlib
import importlib.util
from dataclasses import dataclass
from functools import cache
from pathlib import Path

_STATIC = Path(__file__).with_name("static")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_PLOTLY = "plotly.min.js"


@dataclass(frozen=True)
class Asset:
    """Held compressed, for a cabinet's slow link and small memory."""

    gzipped: bytes
    content_type: str
    etag: str


def find_asset(name: str) -> Asset | None:
    path = _paths().get(name)
    return _load(path) if path else None


@cache
def _paths() -> dict[str, Path]:
    paths = {path.name: path for path in _STATIC.iterdir() if path.suffix in _TYPES}
    # Importing plotly would cost the daemon memory and start-up time.
    package = importlib.util.find_spec("plotly")
    if package and package.origin:
        paths[_PLOTLY] = Path(package.origin).parent / "package_data" / _PLOTLY
    return paths


@cache
def _load(path: Path) -> Asset:
    data = path.read_bytes()
    return Asset(gzip.compress(data, 4), _TYPES[path.suffix], hashlib.sha256(data).hexdigest()[:32])
