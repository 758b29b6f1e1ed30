"""Turns solved sides into what users read."""
