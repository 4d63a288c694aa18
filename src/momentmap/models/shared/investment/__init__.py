"""The problem of a firm that invests, borrows against its capital and issues equity at a cost, and its solver.

The firm model and the trade-off model with decreasing returns solve it as it stands. The real-estate one adds a state.
"""
