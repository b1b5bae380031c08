"""Any table file as named columns of text, numbers or dates. Nothing here knows of tasks."""
