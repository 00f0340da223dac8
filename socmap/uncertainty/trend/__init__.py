"""What the sites leave unknown of the pattern at large: an error that many cells share."""
