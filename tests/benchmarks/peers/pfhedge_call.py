"""A delta-hedged call in pfhedge, in double precision. Prints its time and its deviation."""

import json
import sys
import time

import torch
from pfhedge.instruments import BrownianStock, EuropeanOption
from pfhedge.nn import BlackScholes, Hedger


def main(paths, steps, years, vol, cost):
    stock = BrownianStock(sigma=vol, cost=cost, dt=years / steps, dtype=torch.float64)
    call = EuropeanOption(stock, strike=100.0, maturity=years)
    model = BlackScholes(call)
    hedger = Hedger(model, model.inputs())
    times = []
    for _ in range(5):
        start = time.perf_counter()
        with torch.no_grad():
            call.simulate(n_paths=int(paths), init_state=(100.0,))
            std = hedger.compute_pl(call).std().item()
        times.append(time.perf_counter() - start)
    print(json.dumps({"seconds": min(times), "std": std}))


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
