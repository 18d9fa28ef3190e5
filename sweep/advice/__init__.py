"""From a table or a log to two answers: which arms are better, and whether a bandit is worth deploying.

`advising` is the entry. `arms` answers the first question on all the rows, with the
estimator in `strata` and the tests of a log's assumptions in `checks`; it plays no rule. `rules` answers the
second by replay, with the split and the intervals in `holdout`. `verdict` weighs the two, and `result`
and `page` show them.
"""
