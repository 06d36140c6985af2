"""The `pricing_errors` study, its models and its scores."""
