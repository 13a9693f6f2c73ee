"""Groups of units that are solved apart, and laid out side by side at one scale."""
