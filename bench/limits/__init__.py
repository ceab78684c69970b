"""Time, memory and bad input."""
