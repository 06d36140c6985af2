"""Exposures, the rules that act on them, and where profit came from."""
