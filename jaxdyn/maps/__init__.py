"""What the user wrote: a `Map`, its rule, and the space in which its states lie."""
