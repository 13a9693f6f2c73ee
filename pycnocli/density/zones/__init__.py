"""Moving columns from units to other polygons."""
