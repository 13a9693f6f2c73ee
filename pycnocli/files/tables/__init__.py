"""Tables: reading sheets and their numbers, and joining their counts to a map."""
