# Hull's twenty-week call: delta hedging against a static hedge and a stop-loss.
#
# The deviation is about 0.47 hedged weekly and 1.02 every five weeks. The textbook's table
# differs a little, because it leaves interest out.
format: 1
market: {use: gbm, spot: 49, vol: 20%, rate: 5%, drift: 13%}
compare:
  book: [{right: call, strike: 50, years: 0.384615385, quantity: -1}]
  paths: 100000
  steps: 20
  rules:
    - {use: delta, every: [1, 2, 5]}
    - static
    - stop_loss
    - none
