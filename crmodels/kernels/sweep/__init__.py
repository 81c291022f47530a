"""Sweeps over the parameters, N, z and the effects, in one loop that is compiled for all models."""
