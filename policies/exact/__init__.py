"""The exact optimum: a dynamic programme, and the special case that is a knapsack."""
