"""Doubts about results: an alpha that a few prices carry, or one too good to be true."""
