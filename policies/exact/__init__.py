"""The exact optimum: a search of the true problem, cut down by the optimum of an easier one.

`solver` alternates the two. `searcher` runs the search, which is `search` and `expansion`, and
`memo` is its memory. `relaxation` builds the easier problem from `levels`, `slots`, `sites` and
`moves`. `filling` solves it, `table` reads bounds from the result, and `walks` finds where they are
too low. The manual's page on the solver has the argument.
"""
