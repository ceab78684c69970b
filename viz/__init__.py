"""Pictures and pages of an e-graph. May import `rtl` alone."""
