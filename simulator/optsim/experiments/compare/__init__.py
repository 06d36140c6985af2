"""Hedging rules compared on the same paths."""
