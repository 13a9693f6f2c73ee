"""Newton steps without a grid, which make the areas exact."""
