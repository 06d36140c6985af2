# A straddle written every four weeks through the real S&P 500 of 2014-2018, hedged and unhedged.
#
# The index and the VIX are real. The option quotes are modelled from them, with the median
# spread of one-month SPX options from 25 April to 13 June 2019.
format: 1
product: spx
market:
  use: history
  spot: sp500
  implied_vol: vix
  surface: spx
  spread: 1%
  rate: 0.6%
  dividend_yield: 2%
  start: 2014-01-03
  end: 2018-12-31
account:
  cash: 300000
  margin: reg_t
execution:
  fee_per_contract: 0.65
  underlying_cost: 0.01%
strategies:
  - use: hedger
    name: hedged
    structure: straddle
    days: 28
    hedge: delta
    alerts: &limits
      - {use: drawdown, share: 5%}
      - {use: value_at_risk, limit: 12000}
  - use: hedger
    name: unhedged
    structure: straddle
    days: 28
    hedge: none
    alerts: *limits
