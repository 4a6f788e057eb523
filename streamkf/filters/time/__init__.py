"""The library's one rule for time. Everything that takes `t`, `ahead` or an index comes here.

A filter's clock counts seconds if its readings have times, and steps if they have none.

- A date or a length of time always means what it says. A filter with no times refuses one.
- A bare number is in the unit of `t`. Without `t` it counts steps.
- Without `t`, the dates of a pandas index say where each row is. The model's numbers and a bare
  horizon still count steps, unless the model is written in units of time.
- A number that could be meant either way is an error, which shows both spellings.

dates.py reads times as people give them, grid.py finds the steps between dates, timescale.py puts
times and horizons on one filter's clock, placing.py does so for a whole series, and doubts.py has
the errors.
"""
