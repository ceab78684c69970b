from rtl.flow.callees import returns_twice  # noqa: F401
