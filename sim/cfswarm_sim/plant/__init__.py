"""The vehicles and the air: compiled scalar code over one record per drone."""
