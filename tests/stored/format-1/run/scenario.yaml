format: 1
seed: 0
account:
  cash: 1000000.0
  margin:
    use: reg_t
  on_margin_call: liquidate
  borrow_spread: 0.0
  early_assignment: true
execution:
  spread_paid: 1.0
  delay: 0
  fee_per_contract: 0.0
  underlying_cost: 0.0
product:
  use: spx
market:
  use: files
  rate: 0.05
  dividend_yield: 0.0
  dividends: null
  splits: null
  quotes:
  - input-148e3f64e3d7.csv
  spot: null
  settlements: null
  start: null
  end: null
  ticker: null
  reader: null
  columns: {}
  constants: {}
  strike_scale: null
  sheet: null
  date_order: null
  decimal: null
  quote_life: 0
strategies:
- use: scripted
  name: s
  orders:
  - at: '2024-05-20'
    legs:
      2024-06-21 5000 C: -1.0
  hedge:
    use: delta
    vol: implied
    greeks: model
    instrument: spot
    model: black
    merton: null
    every: 1
    ratio: 1.0
  alerts:
  - use: loss_limit
    name: loss_limit
    action: notify
    limit: 50.0
    since: start
