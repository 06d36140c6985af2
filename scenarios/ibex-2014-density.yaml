# The density that IBEX-35 options implied on 18 June 2014, as a mixture of two lognormals.
#
# The prices are those printed in Salazar Gutiérrez (UNAM, 2015), and have no spreads. The reference
# is a lognormal at the index's volatility over the 252 sessions before.
format: 1
product: ibex
market: {use: files, quotes: data/ibex-2014.csv, rate: 0.49%, end: 2014-06-18}
account: {margin: none}
study: {use: density, date: 2014-06-18, expiry: 2014-07-18, method: mixture, vol: 16.2%}
