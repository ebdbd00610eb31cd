"""The modules that join the stages. `study.py` reads as the method."""
