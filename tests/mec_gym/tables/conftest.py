from inputs import file  # noqa: F401
