"""Draws blocks of trials and counts them; estimates rates from the counts."""
