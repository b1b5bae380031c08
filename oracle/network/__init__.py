"""A network's offline optimum: the exact program, and the integer program that checks it."""
