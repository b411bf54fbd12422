"""From a study's tables to compiled plants, checked wiring and an assembled run."""
