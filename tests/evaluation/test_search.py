import math

import pytest

from projnet.evaluation.search import knots, ladder, search


def peak_at(value):
    return lambda settings: -(math.log2(settings["lam"] / value) ** 2)


@pytest.mark.parametrize("best", [1 / 300, 0.3, 1.0, 1.4, 500.0])
def test_the_search_widens_until_it_has_passed_the_peak(best):
    found = search(peak_at(best), [ladder("lam", 1.0)], trials=3)
    tried = [settings["lam"] for settings, _ in found.trials]
    assert min(tried) < found.best["lam"] < max(tried)
    assert abs(math.log2(found.best["lam"] / best)) <= 0.5
    assert not found.at_edge


def test_spare_trials_refine_the_peak():
    found = search(peak_at(1.2), [ladder("lam", 1.0)], trials=7)
    assert len({settings["lam"] for settings, _ in found.trials}) == len(found.trials) == 7
    assert found.best["lam"] == pytest.approx(1.2, rel=0.03)


def test_a_plateau_ends_the_search_and_an_endless_rise_is_reported():
    assert len(search(lambda settings: 1e-4 * settings["lam"], [ladder("lam", 1.0)], trials=1).trials) == 3
    assert search(lambda settings: math.log(settings["lam"]), [ladder("lam", 1.0)], trials=3).at_edge


def test_two_settings_are_tuned_within_their_bounds_and_around_failures():
    def score(settings):
        return -math.inf if settings["gamma"] >= 1 else -abs(math.log2(settings["gamma"] / 0.25)) - settings["C"]

    found = search(score, [ladder("gamma", 1.0), knots("C", (0.2, 0.5, 0.99), 0.99)], trials=5)
    assert found.best == {"gamma": 0.25, "C": 0.2}
    assert all(0.2 <= settings["C"] <= 0.99 for settings, _ in found.trials)
