"""A run on disk: written so that it is finished or plainly not, and read back."""

from alphasieve.run_folder.reader import Run, open_run, stored_run

__all__ = ["Run", "open_run", "stored_run"]
