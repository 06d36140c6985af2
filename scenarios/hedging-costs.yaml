# Which rule hedges a written call best when each trade costs 0.5%, and with how much capital?
format: 1
market: {use: gbm, spot: 100, vol: 20%, rate: 3%}
account: {cash: 45, margin: reg_t}
execution: {underlying_cost: 0.5%}
compare:
  book: [{right: call, moneyness: 1, days: 91, quantity: -1}]
  paths: 50000
  steps: 63
  rules:
    - {use: delta, every: [1, 5]}
    - {use: move, share: 3%}
    - {use: band, width: [0.05, 0.15]}
    - leland
    - {use: whalley_wilmott, risk_aversion: 2}
    - {use: zakamouline, risk_aversion: 2}
