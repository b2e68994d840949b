"""The npm packages that tests/deploy/package.json lists."""

from pathlib import Path

import pytest


def npm_package(name):
    """Find the package's folder, or skip the test."""
    folder = Path(__file__).parents[1] / "deploy/node_modules" / name
    return folder if folder.exists() else pytest.skip(f"needs {name}: npm install --prefix tests/deploy")
