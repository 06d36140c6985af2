# Does a strategy earn an edge that is known to be there, and stay out when there is none?
#
# The index moves at 20%, and its options are priced at 14%, fairly, and at 30%. Put your own
# strategy in the list. `python -m optsim_plugins.planted_edge` also values the fills at the true
# volatility, which takes the luck out of the profit.
format: 1
product: spx
market: {use: gbm, spot: 3000, vol: 20%, spread: 1%, days: 32, past_sessions: 1300}
account: {cash: 1000000}
execution: {fee_per_contract: 0.65}
strategies:
  - {use: bayesian, every: 5}
  - {use: density_straddler, hedge: delta}
  - {use: hedger, structure: straddle, min_edge: 0}
  - {use: markowitz, vol: 20%, expected_return: 0}
sweep:
  grid:
    market.implied_vol: [0.14, 0.2, 0.3]
  seeds: 24
