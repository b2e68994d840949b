"""Pages that are one HTML file each."""

from vswatch.web.reports.pages import Picture, picture, render

__all__ = ["Picture", "picture", "render"]
