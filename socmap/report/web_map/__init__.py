"""map.html: the maps, sites and zones in one page that needs no network."""
