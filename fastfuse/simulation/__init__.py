"""Monte Carlo: plan a run, draw and count its trials, and read rates off the counts."""
