"""Functions that the shipped studies name by import path, as you would name your own. Copy them to start from."""
