"""How often the 95 % bands hold the truth, under several kinds of noise."""
