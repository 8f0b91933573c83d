"""Pictures of the temperature and of recovered maps on a meshed body, from the field files of a result."""
