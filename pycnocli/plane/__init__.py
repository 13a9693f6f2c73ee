"""The equal-area plane: choosing it, and taking a map onto it and off it."""
