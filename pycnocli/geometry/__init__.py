"""The plane, and the borders and cells that lie on it."""
