"""Functions on C¹ spaces: their values, and interpolation to and from them."""
