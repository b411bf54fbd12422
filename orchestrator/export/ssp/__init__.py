"""SSP 1.0 packages: a study written as one, and one read as a study."""
