"""Runs real nodes, labs and other people's programs, for the tests and the benchmarks alike."""
