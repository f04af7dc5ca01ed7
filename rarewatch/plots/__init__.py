"""Figures, drawn by matplotlib from the `plot` extra. Get it through `canvas`, never by a plain import."""
