"""Reading, writing and lifting assembly."""
