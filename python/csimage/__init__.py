"""Compressive imaging."""
