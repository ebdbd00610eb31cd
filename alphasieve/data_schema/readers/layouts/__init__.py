"""Tables that are not a row for each observation: stacked, turned on their side, or typeset."""
