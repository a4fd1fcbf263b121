"""Internal: the barriers and the QP that enforces them."""
