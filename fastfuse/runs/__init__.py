"""Jobs, and what runs them: sweeps, workers, checkpoints and merging."""
