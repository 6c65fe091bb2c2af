"""Figures from tidy tables, and the HTML report."""
