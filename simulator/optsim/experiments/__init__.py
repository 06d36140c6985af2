"""Many runs at once: comparisons of hedging rules, and their statistics."""
