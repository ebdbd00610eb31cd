"""How a comparison of vintages is shown. `alphasieve.tracking` makes it."""
