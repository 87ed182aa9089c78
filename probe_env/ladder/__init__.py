"""Features and an estimate Φ of the final objective, from a greedy relaxation with no search.

docs/ladder.md has the method, in four steps, with an example. In the order to read them:

    observer.py     `observe` runs it all for one state
    table.py        step 1, once per episode: cells, miss chances and hazards
    estimate.py     steps 2 to 4: intervals, the greedy purchase in each, and their sum Φ
    rows.py         each element's features, which `columns.py` names
    dependence.py   two more features, for occasions
"""
