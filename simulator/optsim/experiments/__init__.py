"""Many runs at once, and their statistics."""
