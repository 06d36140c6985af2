"""What the market says at each instant, and the feeds that say it."""
