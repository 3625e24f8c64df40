"""Many rows at once: scans, the cache, executors, maps and files."""
