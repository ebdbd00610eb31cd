"""The user's own signals: which columns they are, and reading them wide or long."""
