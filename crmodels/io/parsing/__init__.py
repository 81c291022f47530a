"""Second stage: grids to named, typed columns."""
