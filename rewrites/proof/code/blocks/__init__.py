"""Proves that optimized code does what its input did, from the RTL of both and nothing else."""

from rewrites.proof.code.blocks.verifier import verify

__all__ = ["verify"]
