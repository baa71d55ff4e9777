"""The one training loop, and the runs and sweeps around it."""
