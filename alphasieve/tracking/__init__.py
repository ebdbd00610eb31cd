"""What follows lists through time: their returns in later months, and the comparison of vintages."""
