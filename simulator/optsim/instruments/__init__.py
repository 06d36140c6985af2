"""What is traded: contracts, the terms of each product, and exchange calendars."""
