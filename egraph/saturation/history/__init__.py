"""How an e-graph came to be: a log of what fired, and the chain of steps between two equal terms."""
