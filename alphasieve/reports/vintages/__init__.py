"""What changed between two runs: in the anomalies, the long lists and the data."""
