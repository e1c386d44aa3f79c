"""Sweeps and calibration."""
