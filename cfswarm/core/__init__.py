"""Internal: the records that layers exchange, frames and errors."""
