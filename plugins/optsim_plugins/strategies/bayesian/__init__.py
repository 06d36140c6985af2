"""The `bayesian` strategy. Its mathematics is in `optsim_plugins.bayesian`."""
