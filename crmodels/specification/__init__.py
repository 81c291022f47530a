"""What a model is made of, the call that built it, and its draws."""
