"""The link process, which owns cflib, and the station's end of it."""
