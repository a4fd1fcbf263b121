"""Converts Crazyswarm and Crazyswarm2 fleet files into lab files."""
