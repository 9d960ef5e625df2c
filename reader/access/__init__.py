"""Reading, writing, locking and killing one named tag, and encoding a roll of them."""
