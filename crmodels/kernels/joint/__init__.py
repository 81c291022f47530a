"""Spatial counts to which any animal may have added: their likelihood, and its compiled sweeps."""
