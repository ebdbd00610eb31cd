"""The calendar, the universe, and their assembly into the panel."""
