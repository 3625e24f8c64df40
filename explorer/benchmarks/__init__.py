"""The suites of `kubo-explorer benchmark`. Each module has `measure(quick)`, which yields `Figure`s."""
