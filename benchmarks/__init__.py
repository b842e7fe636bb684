"""Each module is a benchmark: `python -m benchmarks.NAME`, alone on the machine."""
