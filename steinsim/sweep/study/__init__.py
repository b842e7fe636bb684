"""Study files: reading and checking them."""
