"""What the rules and the normal forms reach."""
