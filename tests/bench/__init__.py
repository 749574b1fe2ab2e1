"""Benchmarks against other tools. Only ratios within one run carry over to another machine."""
