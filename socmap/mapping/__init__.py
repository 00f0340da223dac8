"""From a target's values at the sites to its mean and limits at any place."""
