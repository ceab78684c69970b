"""What `optimize` makes of RTL, and whether it is right."""
