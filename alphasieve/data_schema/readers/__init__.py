"""A module for each kind of input, and the checks that its numbers are what they claim."""
