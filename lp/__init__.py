"""Supports, facts and targets: poses the linear program and reads its answer."""
