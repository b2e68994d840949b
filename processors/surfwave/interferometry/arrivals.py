"""What window selection hands to the stacker."""

from dataclasses import dataclass

import numpy as np

from surfwave.arrays import Complexes, Floats, Integers
from surfwave.location.beams import coherence, smoothing
from surfwave.waveforms.windows import part_of

# One vehicle leaves three or four windows in line; fewer than this may be one that never got there.
FEWEST_WINDOWS = 5
# With this many windows in line, a stack's curve repeats to about 0.3% in simulation.
ENOUGH_WINDOWS = 60
# A window's worth at a frequency follows this power of its coherence there. In heavy traffic a distant
# lorry owns the low frequencies of a window whose high ones come from a car in line.
_COHERENCE_POWER = 3
_COHERENCE_WIDTH = 0.15
# Noise gives N geophones a coherence under this over N. Were windows weighed by that, a band of mere noise
# would come to agree with the guide.
_CHANCE_COHERENCE = 2.5


@dataclass(frozen=True, eq=False)
class Patch:
    """Geophones that hear a vehicle together: whitened spectra [frequency, geophone, window].

    `count` [window] is the number of geophones present.
    """

    frequency_hz: Floats
    unit: Complexes
    count: Integers
    xy_m: Floats

    def of_windows(self, window: Integers) -> "Patch":
        """Some windows, in rising order."""
        unit = part_of(self.unit, np.arange(len(self.xy_m)), window)
        return Patch(self.frequency_hz, unit, self.count[window], self.xy_m)


@dataclass(frozen=True, eq=False)
class Sources:
    """Where waves may come from. A plane wave is a source very far away.

    Sources of one `group` lie in line with the same pairs.
    """

    xy_m: Floats
    group: Integers

    def distance_m(self, xy_m: Floats, which: Integers | slice = slice(None)) -> Floats:
        """Distances [source, geophone], less their mean, which no phase difference feels."""
        distance: Floats = np.linalg.norm(self.xy_m[which, None] - xy_m, axis=2)
        distance -= distance.mean(axis=1, keepdims=True)
        return distance


@dataclass(frozen=True, eq=False)
class Arrivals:
    """The windows to stack, with each one's `weight` and `source` as [frequency, window].

    `wavenumber` [frequency], in rad/m, is a guide good to a few percent, and `cosine` [window] is the share
    of it that a line sees of a source beside its axis. `heard` lists every window with a coherent wave, and
    `heard_azimuth_rad` the way that wave travelled.
    """

    window: Integers
    weight: Floats
    source: Integers
    sources: Sources
    wavenumber: Floats
    heard: Integers
    heard_azimuth_rad: Floats
    cosine: Floats | None = None


class TooFewArrivalsError(Exception):
    """Selection found nothing to stack; `heard` windows held a coherent wave all the same."""

    def __init__(self, reason: str, heard: Integers | None = None) -> None:
        super().__init__(reason)
        self.heard = np.zeros(0, int) if heard is None else heard


class NoWaveError(TooFewArrivalsError):
    """Next to no window held a coherent wave."""

    def __init__(self, heard: Integers, windows: int) -> None:
        super().__init__(
            f"a coherent wave crossed the array in {len(heard)} of {windows} windows, "
            f"and {FEWEST_WINDOWS} are needed",
            heard,
        )


def require_waves(heard: Integers, windows: int) -> None:
    if len(heard) < FEWEST_WINDOWS:
        raise NoWaveError(heard, windows)


def weigh_by_frequency(weight: Floats, power: Floats, patch: Patch) -> Floats:
    """Share each frequency's weight out to the windows that are coherent there.

    `power` is that of each window's beam at its source, and is [frequency, window] like the result.
    """
    smooth = smoothing(patch.frequency_hz, _COHERENCE_WIDTH) @ coherence(power, patch.count)
    local = np.maximum(smooth, _CHANCE_COHERENCE / len(patch.xy_m))
    relative = (local / local.max(axis=1, keepdims=True)) ** _COHERENCE_POWER * weight
    total = relative.sum(axis=1, keepdims=True)
    shared: Floats = (relative * (total.mean() / np.maximum(total, 1e-30))).astype(np.float32)
    return shared
