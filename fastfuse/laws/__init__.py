"""A report's four stages (observation, encoder, link and rule), their laws, and the `System`."""
