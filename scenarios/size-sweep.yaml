# How many straddles can 200,000 dollars write, and how often does a margin call come?
format: 1
product: spx
market: {use: gbm, spot: 5000, vol: 18%, implied_vol: 20%, surface: spx, spread: 1%, rate: 4%, days: 60}
account: {cash: 200000}
execution: {fee_per_contract: 0.65}
strategies:
  - {use: hedger, name: writer, structure: straddle, hedge: none}
sweep:
  grid:
    strategies.writer.lots: [1, 2]
    strategies.writer.days: [14, 56]
  seeds: 20
