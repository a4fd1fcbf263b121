"""Internal: one Crazyflie's services: parameters, logs, supervisor and power."""
