"""Performance without simulation."""
