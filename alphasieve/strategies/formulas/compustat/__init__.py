"""What we know of Compustat's items, kept as data: their plain names, and the classic anomalies on them."""
