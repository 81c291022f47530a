"""What a fit carries with it, the checks on that, and fits as files."""
