"""The live page: its state, its widgets and its server."""
