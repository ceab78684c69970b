"""An equality-saturation optimizer for RTL."""
