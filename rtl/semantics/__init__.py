"""What RTL does when it runs. `run` takes a whole function from its first block to a return."""
