"""The data: what RTL is, how it is written, and what it means."""
