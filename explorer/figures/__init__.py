"""From arrays to plotly data. No widget."""
