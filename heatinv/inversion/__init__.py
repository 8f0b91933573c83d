"""The numerics that every strategy shares: bases, penalties, the choice of weight, and bands."""
