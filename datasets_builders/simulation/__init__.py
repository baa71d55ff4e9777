"""Seeded simulators, for demonstrations, tests and benchmarks. What they make is never a result."""
