"""The colours that the figures of change share with the page."""

from matplotlib.colors import LinearSegmentedColormap

BLUE, ORANGE, AMBER, INK, UNMEASURED = "#0072b2", "#d55e00", "#e69f00", "#17232e", "#d9dee3"
WORKS = "#7b3294"
# From slower to faster.
CHANGE = LinearSegmentedColormap.from_list(
    "change", ["#7f2704", "#d9560b", "#fdb474", "#ffffff", "#9ecae1", "#3585bf", "#08306b"]
)
