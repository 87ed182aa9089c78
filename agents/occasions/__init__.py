"""Policies fitted to some occasions, and replayed on the others.

`folds` splits a table, `replay` fits and plays, and `scores` gives the intervals. On those stand
`advice`, `backtest`, and the `report` that a backtest shares with the end of a training run.
"""
