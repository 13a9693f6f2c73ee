"""The paper's flow passes: blur and flux by cosine transforms, advection, and the map of one pass."""
