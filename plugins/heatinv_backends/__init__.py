"""The built-in forward backends. Reach them by name through heatinv; nothing here is public."""
