"""Pictures: the style of every figure, an episode's timeline, and `render()`."""
