"""Shares a power budget among the sensors."""
