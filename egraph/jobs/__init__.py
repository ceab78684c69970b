"""Whole inputs to results: `assembly` optimizes a file of assembly."""
