"""Detectors on measured samples: the formats of recordings, their noise, and their bursts."""
