"""What every layer builds on: plug-in parameters, validation, errors, notes and plots."""
