"""Faults are put on the samples, so they reach the selection of windows too."""

from dataclasses import replace

import numpy as np
import pytest

from support.faulty_lines import (
    RATE_HZ,
    USUAL,
    accelerometer,
    checked,
    geophone,
    in_order,
    late,
    layout_of,
    loose,
    samples_of,
    through,
    watched,
)
from surfwave.quality.geophones import check_geophones
from surfwave.quality.sensors import Sensors
from surfwave.quality.states import Screening
from vswatch.simulator.recording import Simulator
from vswatch.simulator.scenario import Cavity, Scenario, Zone, roadside_layout
from vswatch.views.faults import fault_sentences

SHAPES = ("across", "along")
IDS = [f"XX.G{number:02}..DPZ" for number in range(24)]


def told(shape, found):
    return " ".join(fault_sentences(IDS, layout_of(shape), found))


def any_mishap(rng):
    """One of each kind in turn, on up to half of the geophones: in a row, at an end, or scattered."""
    count = rng.integers(1, 13)
    first = rng.choice([0, 24 - count, rng.integers(25 - count)])
    rows = rng.permutation(24)[:count] if rng.random() < 0.4 else np.arange(first, first + count)
    spring, delay_s = geophone(np.exp(rng.uniform(0.7, 3.3)), rng.uniform(0.3, 1)), rng.uniform(-0.01, 0.01)
    return [
        through(rows, spring),
        through(rows, loose(rng.uniform(25, 150), rng.uniform(0.15, 0.7))),
        through(rows, accelerometer),
        through(rows, late(rng.choice([-1, 1]) * np.exp(rng.uniform(-8, 3)))),
        through(rows, late(rng.uniform(-0.002, 0.002, (count, 1)))),
        through(rows, lambda _: -1),
        through(rows, lambda s: -spring(s) * late(delay_s)(s)),
        in_order(rows, rng.permutation(rows)),
        in_order(rows, rows[::-1]),
    ]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", range(18))
def test_no_response_delay_polarity_or_order_of_up_to_half_the_geophones_raises_an_alert(shape, seed):
    mishaps = any_mishap(np.random.default_rng(seed))
    assert watched(shape, mishaps[seed % len(mishaps)])[0] == []


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda samples: samples, ""),
        (through([10], geophone(10)), "G10 responds as another kind of instrument"),
        (through(range(14, 24), geophone(10)), "G14 to G23 respond as another kind of instrument"),
        (through([10], accelerometer), "G10 responds as another kind of instrument"),
        (through(range(12, 18), late(1)), "G12 to G17 run 1.000 s ahead."),
        (through([3], late(-18)), "G03 runs 18.000 s behind."),
        (
            through(range(24), late(np.random.default_rng(0).uniform(-0.002, 0.002, (24, 1)))),
            "The clocks of ",
        ),
        (in_order([10, 11], [11, 10]), "G10 and G11 have changed places."),
        (in_order(range(12, 24), range(23, 11, -1)), "G12 to G23 are in reverse order"),
    ],
)
def test_a_mishap_is_named_by_its_group_and_raises_no_alert(shape, spoil, words):
    alerts, found = watched(shape, spoil)
    assert alerts == []
    assert words in told(shape, found) if words else not told(shape, found)


def test_a_step_that_a_trench_could_make_is_told_as_such_with_its_place():
    alerts, found = watched("across", through(range(16, 24), loose(45)))
    assert alerts == []
    assert "between G15 and G16." in told("across", found)
    assert "cannot be told from a narrow change of the ground" in told("across", found)


@pytest.mark.parametrize(("shape", "by_m"), [("across", 1.0), ("along", 0.5)])
def test_a_geophone_that_is_planted_further_along_is_left_out(shape, by_m):
    """With waves from one side only, a smaller move cannot be told from a clock."""
    layout = roadside_layout(shape)
    moved = replace(layout, xy_m=layout.xy_m + np.outer(np.arange(24) == 9, by_m * layout.axis))
    traces = iter(
        Simulator(Scenario(moved, lambda _: USUAL)).chunk(960, 1440).samples.reshape(24, 4, -1).swapaxes(0, 1)
    )
    alerts, found = watched(shape, lambda _: next(traces).astype(np.float32))
    assert (alerts, told(shape, found)) == (
        [],
        "G09 is not where the station table says. Left out; survey the place again.",
    )


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("neighbour", [None, 9, 11])
@pytest.mark.parametrize("anomaly", ["cavity", "zone"])
def test_ground_right_under_a_geophone_raises_its_alert_even_while_a_neighbour_is_replaced(
    shape, neighbour, anomaly
):
    changed = {"cavity": Cavity(*layout_of(shape).xy_m[10].tolist(), 2.5, 2.5), "zone": Zone(20, -30)}
    spoil = through([] if neighbour is None else [neighbour], geophone(10))
    alerts, found = watched(shape, spoil, replace(USUAL, **{anomaly: changed[anomaly]}))
    assert [alert.position_m for alert in alerts if alert.kind == "local"] == [
        pytest.approx(20, abs=2 if neighbour is None else 4)
    ]
    assert neighbour is None or found.state[neighbour] != "ok"


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    ("spoil", "state", "rows"),
    [
        (through(range(1, 22, 2), lambda _: -1), "reversed", range(1, 22, 2)),
        (through([0, 1, 5, 9, 10, 14, 19, 23], lambda _: -1), "reversed", [0, 1, 5, 9, 10, 14, 19, 23]),
        (in_order(range(12, 24), range(23, 11, -1)), "misplaced", range(12, 24)),
    ],
)
def test_a_wiring_slip_is_undone_in_the_first_stack(shape, spoil, state, rows):
    sound, found = (checked(shape, each(samples_of(shape, 0))) for each in (np.copy, spoil))
    assert found.geophones.state == tuple(state if row in rows else "ok" for row in range(24))
    assert found.stack.spectra == pytest.approx(sound.stack.spectra, abs=1e-2)


def test_geophones_out_of_order_are_left_out_of_a_stack_whose_record_cannot_show_their_order():
    own = checked("across", in_order([10, 11], [11, 10])(samples_of("across", 0)))
    found = check_geophones(own.stack, Screening(("ok",) * 24), None, own.geophones)
    assert (found.state, np.flatnonzero(found.gain == 0).tolist()) == (own.geophones.state, [10, 11])


def test_declared_responses_are_removed():
    sound = samples_of("across", 0)
    mixed = through([20], lambda s: -accelerometer(s) * geophone(0)(s))(
        through(range(8), geophone(10, 0.5))(sound)
    )
    response = np.array([(10, 0.5)] * 8 + [(4.5, 0.7)] * 12 + [(np.inf, 0.7)] + [(4.5, 0.7)] * 3)
    Sensors(np.where(np.arange(24) == 20, -1.0, 1), response).make_alike(
        mixed, np.ones(sound.shape, bool), RATE_HZ
    )
    band = slice(10 * 120, 60 * 120)
    cross = (np.fft.rfft(mixed) * np.fft.rfft(sound).conj())[:, band].reshape(24, 10, -1).sum(axis=2)
    assert np.abs(np.angle(cross)).max() < 0.01
