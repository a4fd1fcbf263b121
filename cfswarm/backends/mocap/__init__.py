"""The mocap process, which owns the vendor's driver, and the station's end of it."""
