"""Replays under shocks, and the gaps that would break a book."""
