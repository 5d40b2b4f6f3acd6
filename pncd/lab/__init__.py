"""Measuring tools: the simulator, the benchmark, field tests and their reports."""
