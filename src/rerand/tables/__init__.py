"""Users' tables as they really come: reading them, and writing them back."""
