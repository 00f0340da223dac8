"""`socmap export`: a finished run on another grid, or in a folder for each zone."""
