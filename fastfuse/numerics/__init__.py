"""Quadrature, fits, roots and special functions. Nothing here knows of sensors."""
