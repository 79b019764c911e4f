"""The methods of `solve`, the protocol that they follow and the loop that runs them."""
