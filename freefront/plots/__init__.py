"""The pictures. Each function draws on axes or returns a figure, and none needs a display."""
