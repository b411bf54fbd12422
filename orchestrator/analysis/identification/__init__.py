"""Linear models from step tests: lags for people to read, and a state-space model to predict."""
