"""These solvers find a network's offline optimum, or a good plan and a lower bound."""
