"""Plain data and maths. Nothing here imports the rest of the package."""
