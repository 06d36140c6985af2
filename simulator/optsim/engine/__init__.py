"""The replay: a clock, and for each strategy a desk that it drives."""
