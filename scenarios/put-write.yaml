# A cash-secured at-the-money put, written every four weeks on the S&P 500 of 2017-2018.
product: spx
market: {use: history, spot: sp500, implied_vol: vix, surface: spx, spread: 1%,
         rate: 1.5%, dividend_yield: 2%, start: 2017-01-03}
execution: {fee_per_contract: 0.65}
account: {cash: 280000}
strategies:
  - {use: managed, name: put write, structure: put, days: 28}
