"""Numbers, units, times and the names of fields, as messages and files write them."""
