"""Decides on measured samples."""
