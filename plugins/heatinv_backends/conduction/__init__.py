"""The physics on any nodal discretisation: the terms of the heat balance, and what each sensor reads."""
