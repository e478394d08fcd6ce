"""Bayesian triangle models in PyMC."""
