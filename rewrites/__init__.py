"""What is equal: rules, their proofs, normal forms, and GCC's greedy order."""
