"""Pictures. Each function draws on axes or returns a figure; none needs a display."""
