"""One job from top to bottom: read, project, solve, measure, write."""
