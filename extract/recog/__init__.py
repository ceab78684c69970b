"""Machine descriptions in GCC's language: checking one, and finding the pattern that an insn matches."""
