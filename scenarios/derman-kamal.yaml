# Hedging four times as often halves the error (Derman and Kamal's one-month call).
#
# The deviation of profit is about 0.43 with 21 hedges and 0.22 with 84.
format: 1
market: {use: gbm, spot: 100, vol: 20%, rate: 5%}
compare:
  book: [{right: call, strike: 100, years: 0.0833333333, quantity: -1}]
  paths: 100000
  steps: 84
  rules:
    - {use: delta, name: 21 hedges, every: 4}
    - {use: delta, name: 84 hedges}
