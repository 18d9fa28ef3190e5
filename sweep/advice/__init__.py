"""From a table or a log to two answers: which arms are better, and whether a bandit is worth deploying.

- `advising` is the entry, and checks the input.
- `arms` answers the first question on all the rows, with the estimator in `strata` and the tests of a log's
  assumptions in `checks`. It plays no rule.
- `rules` answers the second by replay, with the split and the intervals in `holdout`.
- `context` says whether the best arm depends on the case.
- `verdict` weighs the answers, and `result` and `page` show them.
"""
