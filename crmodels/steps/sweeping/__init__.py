"""What stands between a PyMC model and the compiled loop of `kernels.sweep`."""
