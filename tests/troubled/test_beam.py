"""Calibration that survives its frames, and a beam that does not hold still."""

import numpy as np
import pytest

from .made import Made, save_frames, save_nxtomo


@pytest.mark.parametrize("lit", [{0: 1.0}, {2: 0.1}, {0: 0.2, 1: 0.3, 2: 0.2}])
def test_lit_darks_are_left_out(made, lit):
    darks = made.darks()
    for number, strength in lit.items():
        darks[number] = made.flats(strength, 1)
    result = made.at_center(path := made.save("a.h5", darks=darks))
    assert made.score(result) > made.right() - 0.2
    assert ("without frames 0 to 2" if len(lit) > 1 else f"without frame {min(lit)}") in result.assumed["dark"]
    assert made.score(made.at_center(path, outliers=False)) < made.right() - 0.5


def test_spoilt_flats_and_stray_hits_are_left_out(made):
    flats, darks = made.flats(), made.darks()
    flats[0], flats[7] = made.darks(1), made.counts()[0]
    flats[3, 0, 30] *= 3
    darks[1, 0, 20] += 9000
    result = made.at_center(made.save("a.h5", flats=flats, darks=darks))
    assert made.score(result) > made.right() - 0.2
    assert "without frames 0, 7" in result.assumed["flat"]
    assert all("1 stray hit" in result.assumed[part] for part in ("flat", "dark"))


@pytest.mark.parametrize(("count", "shaded"), [(2, 1), (10, 5)])
def test_flats_with_the_object_in_view_are_left_out_even_if_half_have_it(made, count, shaded):
    flats = made.flats(count=count)
    flats[:shaded] = made.counts()[:shaded]
    result = made.at_center(made.save("a.h5", flats=flats))
    assert made.score(result) > made.score(made.at_center(made.save("b.h5", flats=flats[shaded:]))) - 0.2
    assert "without frame" in result.assumed["flat"]


BEAMS = {
    "weaker": lambda t, x, rng: 0.88 + 0 * t,
    "half the exposure": lambda t, x, rng: 0.5 + 0 * t,
    "stronger": lambda t, x, rng: 1.2 + 0 * t,
    "fading": lambda t, x, rng: np.exp(-0.4 * t),
    "topped up": lambda t, x, rng: 1 - 0.2 * (3 * t % 1),
    "flickering": lambda t, x, rng: rng.normal(1, 0.06, t.shape),
    "sliding": lambda t, x, rng: 1 + 0.05 * t * x,
    "swept aside": lambda t, x, rng: np.exp(0.6 * t * x - 0.06 * t**2),
    "wobbling": lambda t, x, rng: np.exp(0.25 * np.sin(40 * t) * x),
}


@pytest.mark.parametrize("beam", BEAMS)
def test_a_changing_beam_is_levelled_on_the_air(made, beam, warnings):
    strength = BEAMS[beam](np.linspace(0, 1, made.views)[:, None], np.linspace(-0.5, 0.5, made.detectors), made.rng)
    path = made.save("a.h5", made.counts(strength))
    result = made.reconstruct(path) if beam == "weaker" else made.at_center(path)
    assert made.score(result) > made.but(photons=made.photons * strength.mean()).right() - 0.4
    assert result.record["operator"]["center"] == pytest.approx(made.center, abs=0.2)
    assert "scan.level" in result.assumed["air"]
    assert "dropped" not in result.assumed
    assert not warnings()


@pytest.mark.parametrize("form", ["nxtomo", "one array", "folder", "esrf"])
def test_flats_before_and_after_follow_a_moving_pattern(made, form):
    def pattern(time):
        return (1 - 0.2 * time) * (1 + 0.15 * np.sin(np.arange(made.detectors) / 3 + 0.6 * time))

    counts = made.counts(pattern(np.linspace(0, 1, made.views)[:, None]))
    before, after, path = made.flats(pattern(0)), made.flats(pattern(1)), "a"
    if form == "nxtomo":
        save_nxtomo(path, made, counts, before, after)
    elif form == "one array":
        made.save(path, counts, np.concatenate([before, after]))
    else:
        names = (
            ("flat_pre_{}", "flat_post_{}") if form == "folder" else ("ref{:04}_0000", f"ref{{:04}}_{made.views:04}")
        )
        for name, frames in zip((*names, "x_{}", "dark_{}"), (before, after, counts, made.darks()), strict=True):
            save_frames(path, name + ".tif", frames)
    result = made.at_center(path, slices=0)
    assert made.score(result) > made.right() - 0.4
    assert "2 sets interpolated" in result.assumed["flat"]
    stated = {"center": made.center, "arc": 360 if made.fan else 180}
    assert made.score(made.reconstruct(path, operator=stated, slices=0, drift=False)) < made.score(result) - 0.2


@pytest.mark.parametrize("black", [0.2, 3.0, -0.5])
def test_a_black_level_is_taken_off(made, black):
    clean = made.sinogram + made.rng.normal(0, 0.01, made.sinogram.shape)
    result = made.at_center(1000 * (clean + black), values="line_integrals")
    assert made.score(result.image / 1000) > made.score(made.operator().fbp(clean)) - 0.1


def test_a_weak_beam_is_levelled_on_the_one_edge_of_a_half_acquisition():
    made = Made(4, detectors=48, center=10.3, degrees=np.arange(120) * 3)
    assert made.score(made.reconstruct(made.save("a.h5", made.counts(0.85)))) > made.right() - 0.3


@pytest.mark.parametrize("kind", ["rock", "grains", "tube", "plates", "pins"])
@pytest.mark.parametrize("detectors", [24, 48, 80])
def test_an_object_that_covers_the_edges_is_not_taken_for_air(kind, detectors):
    made = Made(detectors, 128, 60, kind=kind, detectors=detectors)
    assumed = made.at_center(made.save("a.h5"), extend=0).assumed
    assert not {"air", "dropped", "zingers"} & set(assumed)


@pytest.mark.parametrize(
    "made",
    [
        Made(39, 160, kind="pins", detectors=112),
        Made(56, 96, fan=True, kind="off-centre", detectors=38),
        Made(168, 96, detectors=40),
        Made(204, 160, detectors=136),
        Made(319, 160, kind="grains", detectors=140),
    ],
    ids=lambda made: made.kind,
)
def test_an_object_that_crosses_an_edge_now_and_then_is_not_taken_for_a_fading_beam(made):
    assert "air" not in made.at_center(made.save("a.h5"), extend=0).assumed
