"""Many runs from one grid: planned, stacked by shape, and ranked."""
