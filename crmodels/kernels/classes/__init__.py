"""A compiled chain for the latent-class model of people on lists (Manrique-Vallier 2016)."""
