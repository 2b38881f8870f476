"""From settings, or a file of them, to a certified design."""
