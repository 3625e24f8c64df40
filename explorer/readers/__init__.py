"""Files and other packages' models, into a `Layer`."""
