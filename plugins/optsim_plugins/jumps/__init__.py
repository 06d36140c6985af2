"""The `jumps` study and its estimates."""
