"""The hedge that a network learns."""

import sys

import numpy as np
import pytest

import optsim
from helpers import warned
from optsim import InputError, testing
from optsim_plugins.hedge_rules import band_training as training
from optsim_plugins.hedge_rules.band_network import FEATURES, band
from optsim_plugins.hedge_rules.learned import Learned

CERTAINTY = "certainty_equivalent"


def compare(*rules, market="gbm", **settings):
    book = [{"right": "put", "strike": 97, "years": 0.1, "quantity": -2}]
    section = {"book": book, "paths": 10_000, "steps": 10, "risk_aversion": 0.5, "rules": rules}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(training, "_MOST_PATHS", 30_000)
        return optsim.compare(
            {
                "market": market,
                "execution": {"underlying_cost": 0.003},
                "compare": section | {"rank_by": CERTAINTY} | settings,
            }
        )


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    result = compare("optimal", {"use": "learned", "rounds": 150})
    folder = result.save(tmp_path_factory.mktemp("learned"))
    return result, folder / result.summary["rules"]["learned"]["weights"]


def test_it_comes_within_three_percent_of_the_optimum(trained):
    optimal, learned = trained[0].summary["rules"].values()
    assert learned[CERTAINTY] == pytest.approx(optimal[CERTAINTY], rel=0.03)


def test_it_learns_that_volatility_moves_against_the_spot():
    market = {"use": "heston", "vol_of_vol": 0.7, "correlation": -0.8}
    rules = ["delta", "zakamouline", {"use": "learned", "rounds": 100}]
    delta, _, learned = compare(*rules, market=market, rank_by="es_95").summary["rules"].values()
    assert learned["rank"] == 1 and learned["es_95"] < 0.85 * delta["es_95"]


def test_a_seed_gives_the_same_weights():
    one, other = (compare({"use": "learned", "rounds": 3}) for _ in range(2))
    assert one.profits.equals(other.profits)


def test_the_slope_is_that_of_a_plain_simulation():
    rng = np.random.default_rng(1)
    layers = [(rng.normal(size=(n, m)), rng.normal(size=m)) for n, m in ((FEATURES, 3), (3, 2))]
    shapes = (6, 40, FEATURES), (6, 40), (6, 40), (7, 40), (1, 40)
    batch = training.Batch(*(rng.uniform(0, 0.5, shape) for shape in shapes))

    def deviation(nudge):
        nudged = [(layers[0][0] + nudge, layers[0][1]), layers[1]]
        held, profit = 0, batch.unhedged[0]
        for inputs, hedge, gains, costs in zip(*batch[:4], strict=False):
            before, held = held, np.clip(held, *band(nudged, inputs) + hedge)
            profit = profit + held * gains - abs(held - before) * costs
        return (profit - abs(held) * batch.costs[-1]).std()

    slope = training.slope_of(training.anp.std, layers, batch)[0][0].sum()
    assert slope == pytest.approx((deviation(1e-6) - deviation(-1e-6)) / 2e-6, rel=1e-4)


def test_saved_weights_are_plain_and_hedge_alike_without_the_extra(trained, monkeypatch):
    result, file = trained
    with np.load(file, allow_pickle=False) as arrays:
        assert {array.dtype.kind for array in arrays.values()} == {"f"}
    monkeypatch.setitem(sys.modules, "autograd.numpy", None)
    monkeypatch.delitem(sys.modules, training.__name__)
    again = compare({"use": "learned", "weights": file})
    assert again.profits["learned"].equals(result.profits["learned"])
    assert not warned(again, "was trained")
    with pytest.raises(InputError, match=r'pip install "\.\[learn\]"'):
        compare("learned")


def test_with_weights_it_conforms_and_says_how_the_position_differs(trained):
    rule = Learned(weights=trained[1])
    testing.check(rule)
    writer = {"use": "hedger", "days": 90, "hedge": rule}
    result = optsim.run({"market": {"use": "gbm", "vol": 0.4, "days": 3}, "strategies": [writer]})
    for words in ("other legs", "underlying_cost of 0.003", "at most 36 days", "volatility of 20%"):
        assert warned(result, words)


def test_a_replay_needs_weights_that_are_whole(tmp_path):
    def replay(**keys):
        writer = {"use": "hedger", "hedge": {"use": "learned", **keys}}
        optsim.run({"market": {"use": "gbm", "days": 3}, "strategies": [writer]})

    with pytest.raises(InputError, match="needs `weights: FILE`"):
        replay()
    np.savez(tmp_path / "pickled.npz", weights_0=np.array([{}]))
    (tmp_path / "text.npz").write_text("weights")
    for name in ("pickled.npz", "text.npz"):
        with pytest.raises(InputError, match="holds no hedge's weights"):
            replay(weights=tmp_path / name)
