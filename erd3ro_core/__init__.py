"""Residuals-based decision-dependent distributionally robust optimization."""
