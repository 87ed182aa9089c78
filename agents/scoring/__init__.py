"""Score policies side by side, on the same instances and draws."""
