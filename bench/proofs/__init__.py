"""What the checks and the provers catch."""
