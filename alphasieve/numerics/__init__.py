"""Array types, least squares, ranks, t to z and compiled code: written once, for every other package."""
