"""Figures, controls and the dashboard."""
