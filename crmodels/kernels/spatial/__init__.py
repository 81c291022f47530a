"""The likelihood of spatial capture histories: a compiled kernel and its dense reference."""
