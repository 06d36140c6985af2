# An iron condor with a profit target, a stop and a roll, on the S&P 500 of 2017-2018.
product: spx
market: {use: history, spot: sp500, implied_vol: vix, surface: spx, spread: 1%,
         rate: 1.5%, dividend_yield: 2%, start: 2017-01-03}
execution: {fee_per_contract: 0.65}
account: {cash: 50000}
strategies:
  - &condor
    use: managed
    name: managed
    structure: iron_condor
    days: 45
    delta: 0.16
    width: 100
    exit: {profit: 50%, loss: 200%, days_left: 21}
  - {<<: *condor, name: held to expiry, exit: {}}
  - {<<: *condor, name: when vol is high, enter: {when: [{signal: iv, rank: 252, above: 30%}]}}
  - {use: "iron_condor.py:IronCondor", name: in code with 5-delta wings}
