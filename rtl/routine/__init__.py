"""A whole function as a graph of lines, whether it comes from a dump or from a running GCC."""
