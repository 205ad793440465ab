"""Files: scenarios, sensor tables and results."""
