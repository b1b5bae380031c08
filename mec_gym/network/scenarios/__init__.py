"""A network's parameters, its suite, and drawing one from a seed."""
