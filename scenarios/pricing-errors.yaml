# Five pricing models against S&P 500 options through the volatility spike of February 2018.
#
# The index and the VIX are real, but the quotes are modelled from them, so this shows the study
# and does not test the models. For a test, give the market as files of real quotes.
format: 1
product: spx
market:
  use: history
  spot: sp500
  implied_vol: vix
  surface: spx
  spread: 1%
  rate: 1.5%
  dividend_yield: 2%
  start: 2018-01-08
  end: 2018-02-16
study:
  use: pricing_errors
  days: [14, 45]
  quote_sessions: 10
