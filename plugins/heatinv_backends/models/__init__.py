"""The Models that galerkin and fenicsx share. They choose between modes and steps, and refine themselves."""
