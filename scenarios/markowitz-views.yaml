# The least-variance payoff for a 10% return, over a grid of views by trend and volatility.
#
# The market and the grid are those of Garrido López (1998). The free payoffs are priced at the
# at-the-money volatility; the skew and the spread bear only on the portfolio of listed options.
format: 1
market: {use: gbm, spot: 6000, vol: 30%, rate: 0.04879016416943205, skew: -0.1, spread: 1%}
study:
  use: frontier
  years: 1
  target_return: 10%
  expected_return: 15%
  vol: 29%
  views:
    expected_return: [-5%, 0%, 5%, 10%, 15%]
    vol: [29%, 30%, 31%]
