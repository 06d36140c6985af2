"""A no-transaction-band network in pfhedge. Prints its training time and certainty equivalent."""

import json
import sys
import time

import torch
from pfhedge.instruments import BrownianStock, EuropeanOption
from pfhedge.nn import BlackScholes, EntropicRiskMeasure, Hedger, MultiLayerPerceptron

SPOT = 100.0


class Band(torch.nn.Module):
    """The last holding, clamped to edges that a perceptron sets on each side of the delta."""

    def __init__(self, option):
        super().__init__()
        self.delta = BlackScholes(option)
        self.reach = MultiLayerPerceptron(out_features=2)

    def forward(self, seen):
        market, held = seen[..., :-1], seen[..., -1:]
        below, above = torch.nn.functional.leaky_relu(self.reach(market)).split(1, dim=-1)
        delta = self.delta(market)
        return held.maximum(delta - below).minimum(delta + above)


def main(paths, steps, years, vol, cost, epochs, batch):
    torch.manual_seed(1)
    torch.set_num_threads(1)
    stock = BrownianStock(sigma=vol, cost=cost, dt=years / steps)
    call = EuropeanOption(stock, strike=SPOT, maturity=years)
    band, risk = Band(call), EntropicRiskMeasure(1.0)
    hedger = Hedger(band, [*band.delta.inputs(), "prev_hedge"], criterion=risk)
    start = time.process_time()
    hedger.fit(call, n_epochs=int(epochs), n_paths=int(batch), init_state=(SPOT,), validation=False)
    seconds = time.process_time() - start
    with torch.no_grad():
        call.simulate(n_paths=int(paths), init_state=(SPOT,))
        # pfhedge leaves out the cost of unwinding the hedge, which ours pays.
        unwinding = cost * hedger.compute_hedge(call)[:, 0, -1].abs() * stock.spot[:, -1]
        price = risk(hedger.compute_pl(call) - unwinding).item()
    print(json.dumps({"seconds": seconds, "price": price}))


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
