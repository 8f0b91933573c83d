"""DOLFINx backend."""
