"""What `lqr` and `minimum_principle` are made of: one quadratic cost, and two ways to lower it."""
