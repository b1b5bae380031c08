"""Colours and markers, apart from `style` since Matplotlib is slow to import."""

from typing import Any, NamedTuple

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
MARKERS = "os^DvPX*<>ph"
_SCHEME_COLOURS = (*COLOURS, "#882255", "#999933", "#332288", "#8C510A")
# Every pair of a colour and a marker, once. A colour that comes again has another marker.
SCHEME_STYLES = tuple(
    {"color": colour, "marker": MARKERS[(index + 5 * turn) % len(MARKERS)]}
    for turn in range(len(MARKERS))
    for index, colour in enumerate(_SCHEME_COLOURS)
)


class Fill(NamedTuple):
    """What a colour stands for."""

    label: str
    colour: str


CACHED = "#CFE6F5"
IN_CACHE = Fill("in the cache", CACHED)


class Mark(NamedTuple):
    """What a marker stands for, and how it looks. Sizes are in points."""

    label: str
    shape: str
    area: float
    face: str
    edge: str
    edge_width: float

    def scatter(self, axes: Any, x: Any, y: Any, **style: Any) -> None:
        """Draw it at these points of a figure's axes."""
        style |= {"facecolors": self.face, "edgecolors": self.edge, "linewidths": self.edge_width}
        axes.scatter(x, y, self.area, marker=self.shape, label=self.label, **style)
