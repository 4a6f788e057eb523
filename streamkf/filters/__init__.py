"""Online inference: one stream (Filter) or many (Bank), on the same kernel rows."""
