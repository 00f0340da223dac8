"""What a change of land use does to a mapped stock: factors, and the error of the change."""
