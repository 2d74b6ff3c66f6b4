"""Bad views, zingers, rings and beam hardening."""

import numpy as np
import pytest

from projnet.errors import InputError

from .made import Made


def spoil(made, counts, fault):
    """Spoil some views, and return them."""
    if fault == "beam off":
        counts[40] = made.darks(1)
    elif fault == "refill":
        counts[40:46] = made.darks(6)
        return list(range(40, 46))
    elif fault == "first frame lost":
        counts[0] = 0
        return [0]
    elif fault == "no object":
        counts[40] = made.flats(1, 1)
    elif fault == "faint":
        counts[40] = made.counts(0.03)[40]
    elif fault == "saturated":
        counts[40] = 65535
    elif fault == "half shut":
        counts[40, :, : made.detectors // 2] *= 0.3
    elif fault == "jolted":
        counts[40] = made.but(center=made.center + 6, detectors=made.detectors).counts()[40]
    elif fault == "frozen":
        counts[40] = counts[39]
    return [40]


@pytest.mark.parametrize(
    "fault",
    ["beam off", "refill", "first frame lost", "no object", "faint", "saturated", "half shut", "jolted", "frozen"],
)
def test_bad_views_are_left_out_and_named(made, fault, warnings):
    bad = spoil(made, counts := made.counts(), fault)
    result = made.at_center(made.save("a.h5", counts))
    rest = made.but(degrees=np.delete(made.degrees, bad))
    assert result.record["angles_deg"] == pytest.approx(rest.degrees)
    assert result.assumed["dropped"].startswith(f"view {bad[0]}," if len(bad) == 1 else "views 40 to 45,")
    assert made.score(result) > rest.right() - 0.2
    assert not warnings()


def test_a_dim_view_of_a_truncated_scan_is_left_out():
    made = Made(5, 96, detectors=48)
    counts = made.counts(np.where(np.arange(90) == 7, 0.6, 1)[:, None])
    assert "view 7, too" in made.at_center(made.save("a.h5", counts), extend=0).assumed["dropped"]


def test_chosen_views_are_dropped_and_keep_their_place_in_the_arc(made):
    y = made.sinogram.copy()
    y[[3, 10, 11]] += made.rng.normal(0, 1, y[:3].shape)
    result = made.at_center(y, drop="3,10:12", every=2, values="line_integrals")
    used = [view for view in range(0, made.views, 2) if view != 10]
    expected = made.but(degrees=made.degrees[used]).operator().fbp(made.sinogram[used])
    assert made.score(result) == pytest.approx(made.score(expected), abs=0.01)
    assert result.assumed["dropped"] == "views 3, 10 to 11, typed (scan.drop)"
    with pytest.raises(InputError, match=f"views are 0 to {made.views - 1}"):
        made.at_center(y, drop=500)


def test_a_blank_view_stops_the_run_if_it_may_not_be_dropped():
    made = Made()
    counts = made.counts()
    counts[12] = 0
    with pytest.raises(InputError, match=r"scan\.drop=12"):
        made.at_center(made.save("a.h5", counts), bad_views=False)


@pytest.mark.parametrize(("width", "strength"), [(1, 1.0), (1, 0.3), (2, 1.0)])
def test_zingers_are_replaced(made, width, strength):
    counts = made.counts()
    views, columns = made.rng.integers(0, [[made.views], [made.detectors - 1]], (2, 25))
    for step in range(width):
        counts[views, 0, columns + step] += strength * made.photons * made.rng.uniform(0.7, 2, 25)
    result = made.at_center(path := made.save("a.h5", counts))
    assert made.score(result) > made.right() - 0.5
    assert "scan.zingers" in result.assumed["zingers"]
    assert made.score(made.at_center(path, zingers=False)) < made.score(result) - 0.5


def test_zingers_are_found_in_line_integrals_too(made):
    y = made.sinogram + made.rng.normal(0, 0.01, made.sinogram.shape)
    right, hit = made.score(made.at_center(y)), made.rng.random(y.shape) < 0.003
    y[hit] = -np.log(np.exp(-y[hit]) + 1)
    assert made.score(made.at_center(y)) > right - 0.5 > made.score(made.at_center(y, zingers=False))


@pytest.mark.parametrize("seed", range(3))
def test_zingers_beside_a_small_object_cost_no_views(seed):
    made = Made(seed, views=45, kind="off-centre")
    counts = made.counts()
    counts[made.rng.random(counts.shape) < 0.004] *= 4
    assert "dropped" not in made.at_center(made.save("a.h5", counts)).assumed


def test_a_bad_view_is_not_taken_for_swapped_axes():
    made = Made(13, views=45, kind="off-centre")
    made.sinogram[20] = 9
    assert "view 20, too" in made.at_center(made.sinogram).assumed["dropped"]


def test_rings_are_removed_on_request(made):
    pytest.importorskip("algotom")
    gain = np.ones(made.detectors)
    gain[made.detectors // 2 + np.array([-13, -6, 4, 10, 15])] = 0.8, 1.15, 0.85, 1.2, 0.8
    path = made.save("a.h5", made.counts(gain))
    assert made.score(made.at_center(path, rings=True)) > made.score(made.at_center(path)) + 3
    assert made.score(made.at_center(made.save("b.h5"), rings=True)) > made.right() - 1


@pytest.mark.parametrize("strength", [0.0, 0.1, 0.3])
def test_beam_hardening_is_undone_on_request(made, strength):
    made = made.but(photons=1e6)  # the correction also amplifies noise
    hardened = (np.sqrt(1 + 4 * strength * made.sinogram) - 1) / (2 * strength) if strength else made.sinogram
    path = made.save("a.h5", made.exposed(made.beam * np.exp(-hardened)))
    assert made.score(made.at_center(path, hardening=strength)) > made.right() - 0.3
    assert made.score(made.at_center(path, hardening="auto")) > made.right() - 1
