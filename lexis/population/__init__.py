"""Population rate tables, and what is computed against them."""
