"""Internal: the Crazyradio, from USB transfers up to a cflib driver, and what it can carry."""
