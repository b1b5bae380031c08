"""Parameters, the suite, and drawing an instance from a seed."""
