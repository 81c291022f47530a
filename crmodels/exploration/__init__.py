"""Where a continuous posterior has its mass, for the samplers and for the check on them."""
