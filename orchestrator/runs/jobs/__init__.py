"""What is done with a study other than running it: analysis, identification and fitting."""
