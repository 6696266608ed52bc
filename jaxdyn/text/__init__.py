"""Numbers, names, tables and equations as a paper prints them."""
