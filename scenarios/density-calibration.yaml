# Did implied densities forecast the S&P 500 of 2014-2018? Their moments, and tests of their record.
#
# The index and the VIX are real. The option quotes are modelled from them.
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
study: {use: density, days: 28, every: 63}
