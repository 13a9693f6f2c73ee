"""The density-equalising map projection: flow passes, then a finish without a grid."""
