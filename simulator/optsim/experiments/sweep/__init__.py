"""Replays over a grid of parameters and many seeds."""
