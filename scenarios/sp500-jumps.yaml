# Did the S&P 500 jump in 1999-2018? Tests of normality, and three estimates of Merton's model.
format: 1
market: {use: history, spot: sp500}
study: jumps
