"""What is cheap: m68k instructions and costs, tiling, and assembly."""
