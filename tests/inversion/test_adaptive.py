"""Smoothness that adapts: bursts, jumps and the order of the prior; and priors by name."""

from dataclasses import replace
from importlib.metadata import EntryPoint, EntryPoints
from pathlib import Path

import numpy as np
import pytest

import heatinv as hi
from heatinv.fit.priors import rules
from heatinv.plugin import PROTOCOL, Smoothing
from inversion.bursts import BASE, NOISE, TIMES, tile, with_bursts
from inversion.slab import error, noisy, slab

BURSTS = with_bursts((0.1, 2e7), (0.25, 1e6))
QUIET = (TIMES > 0.12) & (TIMES < 0.23)


def run(problem, strategy="influence", **options):
    return hi.run(problem, strategy=strategy, options={strategy: options})


def heat(found, time):
    """Above the base, within four readings of a time."""
    near = np.abs(TIMES - time) < 0.0045
    return (found.value[near] - BASE).sum() * 0.001


@pytest.mark.parametrize(
    ("strategy", "options", "conductivity"),
    [("influence", {}, 50), ("influence", {"loss": "robust"}, 50), ("tikhonov", {}, "50 + 1e-6*T")],
)
def test_bursts_of_one_reading_keep_their_height_and_the_rest_is_smooth(strategy, options, conductivity):
    result = run(tile(BURSTS, conductivity=conductivity), strategy, **options)
    found = result["q"]
    assert found.value[[100, 250]] - BASE == pytest.approx([2e7, 1e6], rel=0.2)
    assert [heat(found, 0.1), heat(found, 0.25)] == pytest.approx([2e4, 1e3], rel=0.1)
    # Read off reading by reading, the flux would scatter by 9 % of its base.
    assert np.std(found.value[QUIET]) < 0.01 * BASE
    assert result.sensors["T"].noise == pytest.approx(NOISE, rel=0.2)
    assert not any("spike" in warning for warning in result.warnings)


def test_a_robust_loss_keeps_a_burst_under_an_even_penalty_too():
    plain, robust = (run(tile(BURSTS), penalty=2, loss=loss)["q"] for loss in ("squares", "robust"))
    assert robust.value[100] > 0.9 * plain.value[100] > 1e6


@pytest.mark.parametrize("depth", [0, 0.001])
def test_spikes_are_set_aside_and_named_while_a_burst_is_kept(depth):
    faults = np.bincount([170, 320, 321], [8, -3, -3], len(TIMES))
    result = run(tile(BURSTS, depth, faults=faults))
    assert result.choices["strategy"]["set_aside"] == 3
    assert [warning for warning in result.warnings if "spikes (3), the largest in 'T' at 0.17 s" in warning]
    assert np.abs(result["q"].value[150:200] - BASE).max() < 0.1 * BASE
    assert result["q"].value[90:110].max() > 2e6


def test_squares_by_name_keep_the_spikes_and_warn():
    result = run(tile(BURSTS, faults=np.bincount([170], [8], len(TIMES))), loss="squares")
    assert np.abs(result["q"].value[165:175] - BASE).max() > BASE
    assert any("bend the answer" in warning for warning in result.warnings)


def test_the_order_follows_the_history():
    smooth, switched = slab(noisy(0.003)), tile({0.1: 1e6, 0.2: -6e5, 0.3: -4e5}, 0.0005)
    assert run(smooth).choices["strategy"]["order"] == {"q": 4}
    assert run(switched).choices["strategy"]["order"] == {"q": 1}
    assert error(run(smooth)["q"]) < 0.8 * error(run(smooth, penalty=2)["q"])


def test_total_variation_keeps_levels_flat_and_takes_its_weight_again():
    problem = tile({0.1: 1e6, 0.2: -6e5, 0.3: -4e5}, 0.0005)
    even, found = run(problem, penalty=1), run(problem, penalty="total-variation")
    misses = [np.abs(result["q"].value[115:185] - 1e6).max() for result in (even, found)]
    assert misses[1] < 0.7 * misses[0]
    weight = found.choices["strategy"]["weight"]["q"]["time"]
    again, heavy = (run(problem, penalty="total-variation", weight=weight * factor)["q"] for factor in (1, 1e5))
    assert again.value == pytest.approx(found["q"].value, abs=5e4)
    assert np.abs(np.diff(heavy.value)).sum() < 0.9 * np.abs(np.diff(again.value)).sum()


def test_a_strategy_reads_the_defaults_as_it_always_has():
    for options in (Smoothing(), replace(Smoothing(), weight="gcv"), Smoothing("adaptive", loss="auto")):
        assert (options.penalty, options.loss) == (2, "squares")
    problem = slab(noisy(0.003))
    assert run(problem, penalty="adaptive").choices["strategy"]["penalty"] == "adaptive"
    assert run(problem, penalty=2).choices["strategy"]["penalty"] == 2
    assert run(problem, weight=1e-12).choices["strategy"]["penalty"] == 2


class CalmLater:
    protocol = PROTOCOL
    summary = "far smoother in the second half"
    orders = (2,)
    chance_gain = None

    def variances(self, increments):
        return np.where(np.cumsum(increments.widths) < 0.5, 1, 1e-12)


class Negative(CalmLater):
    def variances(self, increments):
        return -increments.widths


@pytest.fixture
def installed(monkeypatch):
    points = EntryPoints(
        EntryPoint(name, f"inversion.test_adaptive:{name}", rules.GROUP)
        for name in ("CalmLater", "Negative", "Missing")
    )
    monkeypatch.setattr(rules, "entry_points", points.select)
    yield
    rules.rule_named.cache_clear()


def test_the_manuals_prior_sharpens_a_jump(monkeypatch):
    manual = (Path(__file__).parents[2] / "docs" / "plugins.md").read_text("utf-8")
    exec(manual.split("## A prior")[1].split("```py\n")[1].split("```")[0], names := {})
    monkeypatch.setitem(rules._BUILT_IN, "cauchy", names["Cauchy"]())
    problem = tile({0.1: 1e6}, 0.0005)
    own, even = (np.abs(run(problem, penalty=name)["q"].value[120:350] - 1e6).max() for name in ("cauchy", 2))
    assert own < 0.5 * even


def test_a_strangers_prior_is_found_by_its_entry_point(installed):
    own, usual = (np.abs(np.diff(run(slab(noisy(0.003)), penalty=name)["q"].value, 2)) for name in ("CalmLater", 2))
    assert own[:25].max() > 3 * usual[:25].max()
    assert own[35:].max() < 1.5 * usual[35:].max()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"penalty": "Negative"}, "penalty: .*positive, finite variance"),
        ({"penalty": "Missing"}, "penalty: .*cannot be loaded"),
        ({"penalty": "total"}, "penalty: .*Did you mean 'total-variation'"),
        ({"penalty": "total-variation", "weight": "gcv"}, "weight: cannot be 'gcv'"),
    ],
)
def test_priors_that_cannot_be_used(installed, options, words):
    with pytest.raises(hi.InputError, match=words):
        run(slab(noisy(0.003)), **options)
