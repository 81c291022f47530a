"""Compiled numerics and their PyTensor Ops. Nothing here imports PyMC."""
