"""What builds the manual from docs/ and the code."""
