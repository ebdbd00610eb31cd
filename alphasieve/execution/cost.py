from alphasieve.execution.resources import require_signal_limit  # noqa: F401  until pipeline/demands.py moves
