"""Which signals there are: the grid's families, their names, and the numbers that they are made of."""
