# The S&P 500 of 2017-2018 held outright, and with a call written on it every four weeks.
product: spx
market: {use: history, spot: sp500, implied_vol: vix, surface: spx, spread: 1%,
         rate: 1.5%, dividend_yield: 2%, start: 2017-01-03}
execution: {fee_per_contract: 0.65}
account: {cash: 230000}
strategies:
  - {use: scripted, name: index, orders: [{at: 2017-01-03, legs: {underlying: 100}}]}
  - {use: managed, name: covered call, structure: covered_call, delta: 0.3, days: 28}
  - {use: "covered_call.py:CoveredCall", name: in code and never selling the shares}
