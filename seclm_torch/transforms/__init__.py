"""Changes of coordinates that make a problem smaller or easier, each with its way back."""
