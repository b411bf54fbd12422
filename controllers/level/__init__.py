"""What `averaging` and `robust_mpc` know of a buffer tank."""
