"""Tables: reading their numbers and keys, and joining their counts to a map."""
