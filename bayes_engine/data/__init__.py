"""Records: reading them, holding them, simulating them."""
