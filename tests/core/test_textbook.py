"""The reference's own integrals, against closed forms."""

import numpy as np
import pytest
import scenes
import textbook
from scipy import special

from forestkriging.core.plots import Plots


@pytest.mark.parametrize(("width", "height"), [(300, 200), (2000, 5), (0.5, 0.5)])
@pytest.mark.parametrize("reach", [4, 200, 50_000])
def test_means_over_a_rectangle_match_the_gaussians_closed_form(width, height, reach):
    given = scenes.covariance("gaussian", reach, sill=1, nugget=0)
    sites = scenes.sites_at([[0.2, 0.1], [0, 0], [150, 4], [-3, 2], [700, 600]], scenes.NO_DRIFT)
    dense = textbook.Dense(Plots(sites, np.arange(5)), given)
    target = dense.blocks([scenes.pieces([scenes.box(0, 0, width, height)], scenes.NO_DRIFT)])
    side, at = (np.array(x) / given.structures[0].range for x in ([width, height], sites.xy))
    k = np.prod(np.sqrt(np.pi) / 2 * (special.erf(side - at) + special.erf(at)) / side, axis=1)
    own = np.prod((np.sqrt(np.pi) * side * special.erf(side) + np.expm1(-(side**2))) / side**2)
    assert target.k[:, 0] == pytest.approx(k, rel=1e-4, abs=1e-6 * own)
    assert target.own[0] == pytest.approx(own, rel=5e-4 if reach == 4 else 1e-4)


def test_discs_overlap_a_square_by_their_segments():
    piece = textbook.Piece([scenes.box(0, 0, 100, 100)], None)
    centres = np.array([[50, 50], [0, 50], [0, 0], [-5, 50], [-11, 50]])
    segment = 100 * np.arccos(0.5) - 5 * np.sqrt(75)
    expected = [100 * np.pi, 50 * np.pi, 25 * np.pi, segment, 0]
    assert piece.disc_overlaps(centres, 10) == pytest.approx(expected, abs=0.01)
