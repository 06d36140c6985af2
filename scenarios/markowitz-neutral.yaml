# An efficient payoff with no expected delta, for an investor who is unsure of the volatility.
#
# The market quotes 20% and the investor expects about 17%. The claim is sold half way to expiry.
format: 1
product: spx
market: {use: gbm, spot: 5000, vol: 20%, rate: 4%, dividend_yield: 1.5%, skew: -0.25, spread: 1%}
study:
  use: frontier
  years: 0.5
  horizon: 0.25
  capital: 1000000
  expected_return: 8%
  vol: 17%
  vol_scenarios: {nodes: 25, step: 0.03}
  target_return: 10%
  greeks: {delta: 0}
