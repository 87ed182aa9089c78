"""Tables of past observations, as people and spreadsheets write them."""
