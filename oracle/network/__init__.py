"""A network's offline optimum: the exact program, its check, and bounds past its reach."""
