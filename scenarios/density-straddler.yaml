# Trading the gap between implied and GJR-GARCH densities through the real S&P 500 of 2018.
#
# The index and the VIX are real. The option quotes are modelled from them, so the
# deviation's signal is the market's own and the other two largely reflect the surface. Most of
# the account stays in cash, so read the profit beside the interest.
format: 1
product: spx
market:
  use: history
  spot: sp500
  implied_vol: vix
  surface: spx
  spread: 1%
  rate: 1.9%
  dividend_yield: 2%
  start: 2018-01-02
  end: 2018-12-31
account: {cash: 1000000, margin: reg_t}
execution: {fee_per_contract: 0.65, underlying_cost: 0.01%}
strategies:
  - {use: density_straddler, hedge: delta, confidence: 80%}  # at the default 99% it stays out all year
