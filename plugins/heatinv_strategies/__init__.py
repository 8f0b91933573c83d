"""The built-in inverse strategies. Reach them by name through heatinv; nothing here is public."""
