"""A page in the browser that shows frames as they arrive."""
