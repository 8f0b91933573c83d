"""Views that a browser can zoom, turn and step through in time. The page is whole without them."""
