"""The strategy that is written as rules in the scenario, with no code."""
