"""From any layout of a table to one row for each sample."""
