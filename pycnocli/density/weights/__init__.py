"""Other knowledge of where the counts are: points, lines, polygons and classes, fitted to the units."""
