# Calls written on a stock that pays dividends and splits: assignment, delivery and portfolio margin.
#
# The stock is simulated. The covered writer's shares are called away the night before a dividend
# if the calls are deep enough in the money. The other account writes puts and hedges them.
format: 1
seed: 3
product: us_equity
market:
  use: gbm
  spot: 200
  vol: 28%
  implied_vol: 30%
  rate: 4%
  skew: -0.15
  spread: 2%
  start: 2024-01-02
  days: 140
  dividends: {2024-02-09: 1.60, 2024-05-10: 0.80}
  splits: {2024-04-01: 2-for-1}
account: {cash: 150000, margin: portfolio}
execution: {fee_per_contract: 0.65, underlying_cost: 0.01%}
strategies:
  - use: scripted
    name: covered calls
    orders:
      - {at: 2024-01-02, legs: {underlying: 500, 2024-02-16 190 C: -5}}
  - {use: hedger, name: hedged puts, structure: put, lots: 10, schedule: monthly}
