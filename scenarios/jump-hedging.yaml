# Hedging a written put when the market can crash: trading more often hardly shortens the tail.
format: 1
# The jumps give the quotes their own skew, so none is added.
market:
  use: merton
  spot: 100
  vol: 15%
  rate: 3%
  jumps_per_year: 2
  jump_mean: -8%
  jump_vol: 10%
  spread: 2%
execution: {underlying_cost: 0.05%}
compare:
  book: [{right: put, moneyness: 0.95, days: 91, quantity: -1}]
  paths: 20000
  steps: 63
  rules:
    - none
    - {use: delta, every: [1, 5, 21]}
    - {use: delta, name: merton delta, model: merton}
    - delta_gamma
