# What breaks a writer of S&P 500 puts in the calm year of 2017, with and without a stop?
format: 1
product: spx
market:
  use: history
  spot: sp500
  implied_vol: vix
  surface: spx
  spread: 1%
  rate: 1%
  dividend_yield: 2%
  start: 2017-03-01
  end: 2017-10-31
account: {cash: 250000}
execution: {fee_per_contract: 0.65, underlying_cost: 0.01%}
strategies:
  - {use: hedger, name: naked, structure: put, delta: 0.2, lots: 4, days: 28, hedge: none}
  - use: hedger
    name: stopped
    structure: put
    delta: 0.2
    lots: 4
    days: 28
    hedge: none
    alerts: [{use: loss_limit, limit: 10000, since: entry, action: close}]
stress:
  # These shocks last unless they recover. After the crash, margin rejects most new puts.
  shocks:
    - {name: crash, at: 2017-06-06, spot: -20%, vol: 0.3, min_spread: 4%, margin: 50%}
    - {name: scare, at: 2017-06-06, spot: -7%, vol: 0.15, recover: 10}
    - {name: halted scare, at: 2017-06-06, spot: -7%, vol: 0.15, recover: 10, halt: 5}
    - {episode: october-2008, at: 2017-06-06}
    - {episode: february-2018, at: 2017-06-06}
  heat_map: {date: 2017-06-05}
  reverse: {loss: 25000}
