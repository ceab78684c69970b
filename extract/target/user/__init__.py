"""Users' `.md` files, as additions to our description: checked, and respelled where they follow GCC."""
