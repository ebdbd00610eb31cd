"""From prices and company facts to a folder in the tidy schema."""
