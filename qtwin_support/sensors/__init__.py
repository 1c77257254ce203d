"""Sensors: what a device declares, and the devices that ship with the package."""
