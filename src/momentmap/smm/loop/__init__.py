"""One loop of solves: fit the map, find every row's estimate, and solve where that most lowers their errors."""
