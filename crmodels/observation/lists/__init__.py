"""People on lists that depend on each other: log-linear models, graphs and latent classes."""
