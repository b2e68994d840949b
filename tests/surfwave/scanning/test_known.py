"""Which findings a manhole, a pipe or a trench explains."""

from dataclasses import replace

import numpy as np
import pytest

from support.scans import INDEX, finding, scan_of
from surfwave import InvalidInputError, KnownFeature
from surfwave.scanning.known import name_findings

SEWER = KnownFeature("sewer", [(-50, 4), (100, 4)])


def names(scan, *known):
    return [each.known for each in name_findings(scan, known).findings]


def test_a_manhole_explains_only_the_nearest_finding_and_only_one_at_its_place():
    scan = scan_of(finding(10, 4), finding(12.4, 4), finding(30, 4))
    assert names(scan, KnownFeature("MH1", (11, 4)), KnownFeature("MH2", (30, 6.5))) == ["MH1", None, None]


@pytest.mark.parametrize("size", [{"width_m": 3.0}, {"depth_m": (2.6, 6.2)}])
def test_what_is_too_large_or_too_deep_for_a_manhole_is_explained_only_by_a_vault(size):
    scan = scan_of(finding(10, 4, **size))
    assert names(scan, KnownFeature("manhole", (10, 4))) == [None]
    assert names(scan, KnownFeature("vault", (10, 4), width_m=4)) == ["vault"]


@pytest.mark.parametrize("score", [6.0, 30.0])
def test_a_cavity_on_a_sewer_is_not_explained_by_it(score):
    assert names(scan_of(finding(20, 4, score), background=2.5), SEWER) == [None]


def test_a_trench_that_echoes_along_its_length_explains_a_spot_on_it_but_no_strong_one():
    ridge, trench = np.where(INDEX[:, 0] == 40, 5.5, 1.0), KnownFeature("trench", [(40.5, -3), (40.5, 15)])
    assert names(scan_of(finding(40, 5, 7.0), background=ridge), SEWER, trench) == ["trench"]
    assert names(scan_of(finding(40, 5, 20.0), background=ridge), SEWER, trench) == [None]


def test_a_finding_that_only_one_half_shows_makes_the_halves_disagree():
    assert scan_of(finding(20, 4)).halves_agree
    assert not scan_of(replace(finding(20, 4), half_scores=(23.0, 1.0))).halves_agree


@pytest.mark.parametrize("xy_m", [(), (1, 2, 3), (1, np.nan), "here"])
def test_malformed_coordinates_are_refused_by_name(xy_m):
    with pytest.raises(InvalidInputError, match="'MH1' needs an"):
        names(scan_of(), KnownFeature("MH1", xy_m))
