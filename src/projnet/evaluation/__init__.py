"""Scoring, tuning, tables and figures."""
