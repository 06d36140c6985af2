"""The `bayesian` strategy. Its mathematics is in the folder above."""
