"""The problem: its options, checked inputs, power limits, rates, utility and starts."""
