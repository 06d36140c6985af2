# An iron condor with a profit target, a stop and a roll, on the S&P 500 of 2017-2018.
product: spx
market: {use: history, spot: sp500, implied_vol: vix, vol_ratio: 0.89, skew: -0.27, spread: 1%,
         rate: 1.5%, dividend_yield: 2%, start: 2017-01-03}
execution: {fee_per_contract: 0.65}
account: {cash: 50000}
strategies:
  - {use: "iron_condor.py:IronCondor", name: managed, target: 50%, stop: 200%, roll_days: 21}
  - {use: "iron_condor.py:IronCondor", name: held to expiry, target: 100, stop: 100, roll_days: 0}
