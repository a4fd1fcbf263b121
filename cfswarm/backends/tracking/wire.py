"""What the mocap process tells the station. The first byte says which message it is."""

FRAME = b"F"  # then float64: arrival time, the positions, the quaternions; world axes
NAMES = b"N"  # then a JSON list: every body named so far; later frames have these rows
STARTED = b"S"  # the driver is about to connect
FAILED = b"E"  # then the driver's reason, as text

QUEUE_LENGTH = 256  # frames that each end keeps for a station that is not reading
CONNECT_LIMIT = 5.0  # s from STARTED to the first frame
