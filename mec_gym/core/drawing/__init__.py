"""What the pictures of all models share: colours, the style of figures, and rendered frames."""
