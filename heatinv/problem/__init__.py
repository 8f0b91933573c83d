"""The physics of a case, with nothing numerical in it."""
