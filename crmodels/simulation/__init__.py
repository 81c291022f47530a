"""Simulated studies: one, a plan of one, or many fitted and scored."""
