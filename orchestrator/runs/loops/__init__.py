"""From a loop's table to its Task: limits, forecasts, costs and the nominal model."""
