"""The learned start in a kernel; the twin of `learned.aim` and `learned.proposer`."""
