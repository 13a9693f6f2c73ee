"""What `inspect` proposes: the likeliest count, the keys of a table, and how to join it to a map."""
