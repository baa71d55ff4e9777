"""The step, the one loop, and what feeds it."""
