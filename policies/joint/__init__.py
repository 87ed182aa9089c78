"""Planning on occasions: values that were seen together."""
