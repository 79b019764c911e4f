"""What users are told: rates in bit/s/Hz, and the solution that holds them."""
